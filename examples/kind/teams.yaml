# Every kind node reports the whole machine as its own. These pods only sleep, so that does no harm.
apiVersion: v1
kind: Namespace
metadata: {name: team-a}
---
apiVersion: v1
kind: Namespace
metadata: {name: team-b}
---
apiVersion: v1
kind: Namespace
metadata: {name: team-c}
---
# Sized pods that can only use the near node.
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: video, namespace: team-a}
spec:
  budget: 1
  baseDemand: {cpu: 200m, memory: 128Mi, bandwidth: 20M}
  nodeSelector:
    matchLabels: {zone: near}
  template:
    spec:
      containers:
        - {name: main, image: "registry.k8s.io/pause:3.10"}
---
# Sized pods that can use any node.
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: indexer, namespace: team-b}
spec:
  budget: 4
  baseDemand: {cpu: 100m, memory: 64Mi}
  template:
    spec:
      containers:
        - {name: main, image: "registry.k8s.io/pause:3.10"}
---
# Whole pods of an ordinary Deployment.
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: batch, namespace: team-c}
spec:
  budget: 1
  podSelector:
    matchLabels: {app: batch}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: batch, namespace: team-c}
spec:
  replicas: 20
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
            requests: {cpu: 500m, memory: 128Mi}
