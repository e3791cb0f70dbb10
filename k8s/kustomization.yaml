# Rendered from helm/ by deploy/render_k8s.py. Change it with a kustomize overlay, not here.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: yoredb
images:
- name: yoredb
  newName: yoredb
  newTag: 0.1.0
resources:
- coordinator.yaml
- history.yaml
- networkpolicy.yaml
- service.yaml
- shape.yaml
- shards.yaml
