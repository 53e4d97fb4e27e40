# A market to check by hand.
#
# `video` can only use the near node; `batch` can use both. Each has 1 credit, and a unit of either
# needs 1 core. The 12 cores are shared equally: video gets 6 near, batch gets 2 near and 4 far.
# So a core costs 2 credits / 12 = 0.167 on both nodes. Memory is left over, so it is free.
#
# Give video a budget of 3, and it takes all 8 near cores at 3/8 each; far then costs 1/4.
apiVersion: v1
kind: Node
metadata:
  name: near
  labels: {zone: near}
status:
  allocatable: {cpu: "8", memory: 32Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: far
  labels: {zone: far}
status:
  allocatable: {cpu: "4", memory: 32Gi, pods: "110"}
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: video, namespace: default}
spec:
  budget: 1
  baseDemand: {cpu: 1, memory: 1Gi}
  nodeSelector:
    matchLabels: {zone: near}
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: batch, namespace: default}
spec:
  budget: 1
  baseDemand: {cpu: 1, memory: 2Gi}
