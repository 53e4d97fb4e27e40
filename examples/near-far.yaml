# Two teams with equal budgets each ask for 40 pods, and 32 fit. `video` can only use the near nodes.
# The plain scheduler gives all 32 places to whoever came first. The market runs 16 and 16.
apiVersion: v1
kind: Node
metadata:
  name: near-1
  labels: {zone: near}
status:
  allocatable: {cpu: "8", memory: 64Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: near-2
  labels: {zone: near}
status:
  allocatable: {cpu: "8", memory: 64Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: far-1
  labels: {zone: far}
status:
  allocatable: {cpu: "8", memory: 64Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: far-2
  labels: {zone: far}
status:
  allocatable: {cpu: "8", memory: 64Gi, pods: "110"}
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: batch, namespace: team-a}
spec:
  podSelector:
    matchLabels: {app: batch}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: batch
  namespace: team-a
spec:
  replicas: 40
  selector:
    matchLabels: {app: batch}
  template:
    metadata:
      labels: {app: batch}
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
metadata: {name: video, namespace: team-b}
spec:
  podSelector:
    matchLabels: {app: video}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: video
  namespace: team-b
  annotations: {demo.fogmarket.io/after-seconds: "5"}
spec:
  replicas: 40
  selector:
    matchLabels: {app: video}
  template:
    metadata:
      labels: {app: video}
    spec:
      schedulerName: fogmarket
      nodeSelector: {zone: near}
      containers:
        - name: main
          image: registry.k8s.io/pause:3.10
          resources:
            requests: {cpu: "1", memory: 1Gi}
