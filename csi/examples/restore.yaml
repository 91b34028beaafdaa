# A snapshot of the database, and a claim that starts from it. Its pod needs a nodeSelector for the
# database's node.
apiVersion: snapshot.storage.k8s.io/v1
kind: VolumeSnapshotClass
metadata:
  name: fairdisk
driver: csi.fairdisk.local
deletionPolicy: Delete
---
apiVersion: snapshot.storage.k8s.io/v1
kind: VolumeSnapshot
metadata:
  name: postgres-monday
spec:
  volumeSnapshotClassName: fairdisk
  source: {persistentVolumeClaimName: postgres}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: postgres-restored
spec:
  storageClassName: fairdisk-database
  dataSource: {apiGroup: snapshot.storage.k8s.io, kind: VolumeSnapshot, name: postgres-monday}
  accessModes: [ReadWriteOncePod]
  resources:
    requests: {storage: 10Gi}
