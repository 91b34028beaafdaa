# A fifth of the device is always there for each of these, and they win most of the rest.
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: fairdisk-database
provisioner: csi.fairdisk.local
volumeBindingMode: WaitForFirstConsumer
allowVolumeExpansion: true
parameters:
  weight: "400"
  reserve: 20%
---
# Each namespace has one share, however many volumes it makes.
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: fairdisk-shared
provisioner: csi.fairdisk.local
volumeBindingMode: WaitForFirstConsumer
allowVolumeExpansion: true
parameters:
  group: ns-${pvc.namespace}
