apiVersion: kind.x-k8s.io/v1alpha4
kind: Cluster
nodes:
  - role: control-plane
  - role: worker
    labels: {zone: near, fogmarket.io/bandwidth: 1G}
  - role: worker
    labels: {zone: far, fogmarket.io/bandwidth: 200M}
  - role: worker
    labels: {zone: far, fogmarket.io/bandwidth: 200M}
