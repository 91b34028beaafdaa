# For the sidecars. The driver itself never calls the API server.
apiVersion: v1
kind: ServiceAccount
metadata: {name: fairdisk-csi, namespace: fairdisk}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {name: fairdisk-csi}
rules:
  - {apiGroups: [""], resources: [persistentvolumes], verbs: [get, list, watch, create, patch, delete]}
  - {apiGroups: [""], resources: [persistentvolumeclaims], verbs: [get, list, watch, update]}
  - {apiGroups: [""], resources: [persistentvolumeclaims/status], verbs: [patch]}
  - {apiGroups: [""], resources: [events], verbs: [create, patch]}
  - {apiGroups: [storage.k8s.io], resources: [storageclasses], verbs: [get, list, watch]}
  - {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshots], verbs: [get, list, watch, update]}
  - {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotclasses], verbs: [get, list, watch]}
  - {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotcontents], verbs: [get, list, watch, update, patch]}
  - {apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotcontents/status], verbs: [update, patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: fairdisk-csi}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: fairdisk-csi}
subjects: [{kind: ServiceAccount, name: fairdisk-csi, namespace: fairdisk}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: fairdisk-csi, namespace: fairdisk}
rules:
  - {apiGroups: [storage.k8s.io], resources: [csistoragecapacities], verbs: [get, list, watch, create, update, delete]}
  - {apiGroups: [""], resources: [pods], verbs: [get]}  # the owner of those
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [get, create, update]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: fairdisk-csi, namespace: fairdisk}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: fairdisk-csi}
subjects: [{kind: ServiceAccount, name: fairdisk-csi, namespace: fairdisk}]
