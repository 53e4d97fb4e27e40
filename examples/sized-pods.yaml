# The operator runs one pod per node for each of these services, as large as its share there.
# Edit a budget, and the pods are resized in place.
apiVersion: v1
kind: Node
metadata:
  name: edge-1
status:
  allocatable: {cpu: "4", memory: 8Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: edge-2
status:
  allocatable: {cpu: "8", memory: 16Gi, pods: "110"}
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: transcoder, namespace: default}
spec:
  budget: 2
  baseDemand: {cpu: 500m, memory: 512Mi}
  template:
    spec:
      containers:
        # The file named by $FOGMARKET_UNITS_FILE always holds the pod's current units.
        - name: worker
          image: registry.k8s.io/pause:3.10
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: indexer, namespace: default}
spec:
  budget: 1
  baseDemand: {cpu: 250m, memory: 256Mi}
  template:
    spec:
      containers:
        # The file named by $FOGMARKET_UNITS_FILE always holds the pod's current units.
        - name: worker
          image: registry.k8s.io/pause:3.10
