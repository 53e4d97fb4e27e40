# Two teams with equal budgets each ask for 48 pods: `crunch` needs cores, and `cache` needs memory.
# The plain scheduler runs 40 and 0. The market puts each on the nodes that suit it: 32 and 32.
apiVersion: v1
kind: Node
metadata:
  name: cores-1
status:
  allocatable: {cpu: "16", memory: 16Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: cores-2
status:
  allocatable: {cpu: "16", memory: 16Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: memory-1
status:
  allocatable: {cpu: "4", memory: 64Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: memory-2
status:
  allocatable: {cpu: "4", memory: 64Gi, pods: "110"}
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: crunch, namespace: team-a}
spec:
  podSelector:
    matchLabels: {app: crunch}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: crunch
  namespace: team-a
spec:
  replicas: 48
  selector:
    matchLabels: {app: crunch}
  template:
    metadata:
      labels: {app: crunch}
    spec:
      schedulerName: fogmarket
      containers:
        - name: main
          image: registry.k8s.io/pause:3.10
          resources:
            requests: {cpu: "1", memory: 1Gi}
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: cache, namespace: team-b}
spec:
  podSelector:
    matchLabels: {app: cache}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: cache
  namespace: team-b
  annotations: {demo.fogmarket.io/after-seconds: "5"}
spec:
  replicas: 48
  selector:
    matchLabels: {app: cache}
  template:
    metadata:
      labels: {app: cache}
    spec:
      schedulerName: fogmarket
      containers:
        - name: main
          image: registry.k8s.io/pause:3.10
          resources:
            requests: {cpu: 250m, memory: 4Gi}
