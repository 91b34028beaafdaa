apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [driver.yaml, rbac.yaml]

images:
  - {name: fairdisk-csi, newName: fairdisk-csi, newTag: latest}  # wherever you have put it
  - {name: csi-node-driver-registrar, newName: registry.k8s.io/sig-storage/csi-node-driver-registrar, newTag: v2.17.0}
  - {name: csi-provisioner, newName: registry.k8s.io/sig-storage/csi-provisioner, newTag: v6.3.0}
  - {name: csi-resizer, newName: registry.k8s.io/sig-storage/csi-resizer, newTag: v2.2.1}
  - {name: csi-snapshotter, newName: registry.k8s.io/sig-storage/csi-snapshotter, newTag: v8.6.0}
