apiVersion: v1
kind: Namespace
metadata:
  name: fairdisk
  labels:
    pod-security.kubernetes.io/enforce: privileged  # only for the hostPath volumes
---
apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: csi.fairdisk.local
spec:
  attachRequired: false
  fsGroupPolicy: File
  storageCapacity: true
  volumeLifecycleModes: [Persistent]
---
# The node's daemon does all mounting, so no container here is privileged. They are trusted all the same: the
# daemon's sockets reach every volume.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: fairdisk-csi
  namespace: fairdisk
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: fairdisk-csi}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fairdisk-csi}
    spec:
      serviceAccountName: fairdisk-csi
      priorityClassName: system-node-critical
      nodeSelector: {kubernetes.io/os: linux}  # narrow this if only some nodes run fairdisk
      tolerations: [{operator: Exists}]
      containers:
        - name: driver
          image: fairdisk-csi
          imagePullPolicy: IfNotPresent
          args: ["--endpoint=unix:///csi/csi.sock", "--node-id=$(NODE_NAME)"]
          env:
            - &node {name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
          volumeMounts:
            - &socket {name: socket, mountPath: /csi}
            - {name: daemon, mountPath: /run/fairdisk, mountPropagation: HostToContainer}
          resources: &small
            requests: {cpu: 10m, memory: 32Mi}
          securityContext: &confined
            runAsUser: 0  # who owns the sockets
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
            seccompProfile: {type: RuntimeDefault}
        - name: registrar
          image: csi-node-driver-registrar
          args:
            - --csi-address=/csi/csi.sock
            - --kubelet-registration-path=/var/lib/kubelet/plugins/csi.fairdisk.local/csi.sock
          volumeMounts: [*socket, {name: registration, mountPath: /registration}]
          resources: *small
          securityContext: *confined
        - name: provisioner
          image: csi-provisioner
          args:
            - --csi-address=/csi/csi.sock
            - --node-deployment
            - --strict-topology
            - --immediate-topology=false
            - --enable-capacity
            - --capacity-ownerref-level=0
            - --extra-create-metadata
            - --timeout=2m
          env:
            - *node
            - {name: NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
          volumeMounts: [*socket]
          resources: *small
          securityContext: *confined
        # One node's leads. It only marks claims, whose kubelets then grow them.
        - name: resizer
          image: csi-resizer
          args: [--csi-address=/csi/csi.sock, --leader-election, --handle-volume-inuse-error=false]
          volumeMounts: [*socket]
          resources: *small
          securityContext: *confined
        - name: snapshotter
          image: csi-snapshotter
          args: [--csi-address=/csi/csi.sock, --node-deployment, --timeout=2m]
          env: [*node]
          volumeMounts: [*socket]
          resources: *small
          securityContext: *confined
      volumes:
        - {name: socket, hostPath: {path: /var/lib/kubelet/plugins/csi.fairdisk.local, type: DirectoryOrCreate}}
        - {name: registration, hostPath: {path: /var/lib/kubelet/plugins_registry, type: Directory}}
        - {name: daemon, hostPath: {path: /run/fairdisk, type: DirectoryOrCreate}}
