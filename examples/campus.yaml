# A campus: three teams, three zones, and one node with GPUs.
apiVersion: fogmarket.io/v1alpha1
kind: FogMarket
metadata: {name: default}
spec:
  headroomPercent: 10
  defaultBandwidth: 1G
  namespaceBudgets: {safety: 3, research: 2, facilities: 1}
---
apiVersion: v1
kind: Node
metadata:
  name: gate-north
  labels: {zone: gate}
  annotations: {fogmarket.io/bandwidth: 300M}
status:
  allocatable: {cpu: "4", memory: 8Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: gate-south
  labels: {zone: gate}
  annotations: {fogmarket.io/bandwidth: 300M}
status:
  allocatable: {cpu: "4", memory: 8Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: library
  labels: {zone: hall}
status:
  allocatable: {cpu: "8", memory: 32Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: lecture-hall
  labels: {zone: hall}
status:
  allocatable: {cpu: "8", memory: 16Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: rack
  labels: {zone: machine-room}
  annotations: {fogmarket.io/bandwidth: 10G}
status:
  allocatable: {cpu: "32", memory: 128Gi, pods: "110"}
---
apiVersion: v1
kind: Node
metadata:
  name: gpu-box
  labels: {zone: machine-room}
  annotations: {fogmarket.io/bandwidth: 10G}
spec:
  taints: [{key: nvidia.com/gpu, effect: NoSchedule}]
status:
  allocatable: {cpu: "16", memory: 64Gi, pods: "110", nvidia.com/gpu: "4"}
---
# The market does not manage this, so its requests come off each node's supply.
apiVersion: apps/v1
kind: DaemonSet
metadata: {name: log-shipper, namespace: kube-system}
spec:
  selector:
    matchLabels: {app: log-shipper}
  template:
    metadata:
      labels: {app: log-shipper}
    spec:
      tolerations: [{operator: Exists}]
      containers:
        - name: shipper
          image: registry.k8s.io/pause:3.10
          resources:
            requests: {cpu: 100m, memory: 128Mi}
---
# One unit is one camera stream. It has to stay near the cameras, and costs more from a hall.
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: cameras, namespace: safety}
spec:
  budget: 2
  maxUnits: 60
  baseDemand: {cpu: 250m, memory: 512Mi, bandwidth: 25M}
  nodeSelector:
    matchExpressions: [{key: zone, operator: In, values: [gate, hall]}]
  nodeDemands:
    - nodeSelector:
        matchLabels: {zone: hall}
      demand: {bandwidth: 40M}
---
# One unit is one detector on a GPU of its own.
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: detector, namespace: safety}
spec:
  budget: 1
  maxUnits: 1
  baseDemand: {cpu: 2, memory: 8Gi, nvidia.com/gpu: 1}
  tolerations: [{key: nvidia.com/gpu, operator: Exists}]
---
# Takes all the GPUs that it can afford.
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: training, namespace: research}
spec:
  budget: 1
  baseDemand: {cpu: 4, memory: 12Gi, nvidia.com/gpu: 1}
  tolerations: [{key: nvidia.com/gpu, operator: Exists}]
---
# Runs anywhere, and has no cap.
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: simulation, namespace: research}
spec:
  budget: 1
  baseDemand: {cpu: 1, memory: 2Gi}
---
# One unit is a hundred sensors. It reaches its cap, and leaves the rest to the others.
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: sensors, namespace: facilities}
spec:
  budget: 1
  maxUnits: 10
  baseDemand: {cpu: 100m, memory: 256Mi, bandwidth: 2M}
---
# Mostly memory, which the others leave over.
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: cache, namespace: facilities}
spec:
  budget: 1
  baseDemand: {cpu: 250m, memory: 4Gi, bandwidth: 20M}
