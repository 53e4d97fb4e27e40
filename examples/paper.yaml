# Written by: python examples/paper.py --services 8 --nodes 40 --seed 0
apiVersion: v1
kind: Node
metadata:
  name: node-0001
  labels: {kubernetes.io/hostname: node-0001}
  annotations: {fogmarket.io/bandwidth: 5000M}
spec: {}
status:
  allocatable: {cpu: '48.000', memory: 196608Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0002
  labels: {kubernetes.io/hostname: node-0002}
  annotations: {fogmarket.io/bandwidth: 10000M}
spec: {}
status:
  allocatable: {cpu: '64.000', memory: 262144Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0003
  labels: {kubernetes.io/hostname: node-0003}
  annotations: {fogmarket.io/bandwidth: 4000M}
spec: {}
status:
  allocatable: {cpu: '40.000', memory: 163840Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0004
  labels: {kubernetes.io/hostname: node-0004}
  annotations: {fogmarket.io/bandwidth: 1000M}
spec: {}
status:
  allocatable: {cpu: '8.000', memory: 32768Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0005
  labels: {kubernetes.io/hostname: node-0005}
  annotations: {fogmarket.io/bandwidth: 1000M}
spec: {}
status:
  allocatable: {cpu: '8.000', memory: 32768Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0006
  labels: {kubernetes.io/hostname: node-0006}
  annotations: {fogmarket.io/bandwidth: 2120M}
spec: {}
status:
  allocatable: {cpu: '8.000', memory: 32768Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0007
  labels: {kubernetes.io/hostname: node-0007}
  annotations: {fogmarket.io/bandwidth: 2120M}
spec: {}
status:
  allocatable: {cpu: '8.000', memory: 32768Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0008
  labels: {kubernetes.io/hostname: node-0008}
  annotations: {fogmarket.io/bandwidth: 2120M}
spec: {}
status:
  allocatable: {cpu: '8.000', memory: 32768Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0009
  labels: {kubernetes.io/hostname: node-0009}
  annotations: {fogmarket.io/bandwidth: 750M}
spec: {}
status:
  allocatable: {cpu: '4.000', memory: 16384Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0010
  labels: {kubernetes.io/hostname: node-0010}
  annotations: {fogmarket.io/bandwidth: 5000M}
spec: {}
status:
  allocatable: {cpu: '48.000', memory: 196608Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0011
  labels: {kubernetes.io/hostname: node-0011}
  annotations: {fogmarket.io/bandwidth: 10000M}
spec: {}
status:
  allocatable: {cpu: '64.000', memory: 262144Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0012
  labels: {kubernetes.io/hostname: node-0012}
  annotations: {fogmarket.io/bandwidth: 10000M}
spec: {}
status:
  allocatable: {cpu: '96.000', memory: 393216Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0013
  labels: {kubernetes.io/hostname: node-0013}
  annotations: {fogmarket.io/bandwidth: 4000M}
spec: {}
status:
  allocatable: {cpu: '40.000', memory: 163840Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0014
  labels: {kubernetes.io/hostname: node-0014}
  annotations: {fogmarket.io/bandwidth: 4000M}
spec: {}
status:
  allocatable: {cpu: '40.000', memory: 163840Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0015
  labels: {kubernetes.io/hostname: node-0015}
  annotations: {fogmarket.io/bandwidth: 10000M}
spec: {}
status:
  allocatable: {cpu: '96.000', memory: 393216Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0016
  labels: {kubernetes.io/hostname: node-0016}
  annotations: {fogmarket.io/bandwidth: 10000M}
spec: {}
status:
  allocatable: {cpu: '64.000', memory: 262144Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0017
  labels: {kubernetes.io/hostname: node-0017}
  annotations: {fogmarket.io/bandwidth: 10000M}
spec: {}
status:
  allocatable: {cpu: '64.000', memory: 262144Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0018
  labels: {kubernetes.io/hostname: node-0018}
  annotations: {fogmarket.io/bandwidth: 4000M}
spec: {}
status:
  allocatable: {cpu: '40.000', memory: 163840Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0019
  labels: {kubernetes.io/hostname: node-0019}
  annotations: {fogmarket.io/bandwidth: 4000M}
spec: {}
status:
  allocatable: {cpu: '40.000', memory: 163840Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0020
  labels: {kubernetes.io/hostname: node-0020}
  annotations: {fogmarket.io/bandwidth: 10000M}
spec: {}
status:
  allocatable: {cpu: '96.000', memory: 393216Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0021
  labels: {kubernetes.io/hostname: node-0021}
  annotations: {fogmarket.io/bandwidth: 1000M}
spec: {}
status:
  allocatable: {cpu: '8.000', memory: 32768Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0022
  labels: {kubernetes.io/hostname: node-0022}
  annotations: {fogmarket.io/bandwidth: 5000M}
spec: {}
status:
  allocatable: {cpu: '48.000', memory: 196608Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0023
  labels: {kubernetes.io/hostname: node-0023}
  annotations: {fogmarket.io/bandwidth: 10000M}
spec: {}
status:
  allocatable: {cpu: '64.000', memory: 262144Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0024
  labels: {kubernetes.io/hostname: node-0024}
  annotations: {fogmarket.io/bandwidth: 2120M}
spec: {}
status:
  allocatable: {cpu: '8.000', memory: 32768Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0025
  labels: {kubernetes.io/hostname: node-0025}
  annotations: {fogmarket.io/bandwidth: 2000M}
spec: {}
status:
  allocatable: {cpu: '16.000', memory: 65536Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0026
  labels: {kubernetes.io/hostname: node-0026}
  annotations: {fogmarket.io/bandwidth: 5000M}
spec: {}
status:
  allocatable: {cpu: '48.000', memory: 196608Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0027
  labels: {kubernetes.io/hostname: node-0027}
  annotations: {fogmarket.io/bandwidth: 4000M}
spec: {}
status:
  allocatable: {cpu: '40.000', memory: 163840Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0028
  labels: {kubernetes.io/hostname: node-0028}
  annotations: {fogmarket.io/bandwidth: 2120M}
spec: {}
status:
  allocatable: {cpu: '8.000', memory: 32768Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0029
  labels: {kubernetes.io/hostname: node-0029}
  annotations: {fogmarket.io/bandwidth: 5000M}
spec: {}
status:
  allocatable: {cpu: '48.000', memory: 196608Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0030
  labels: {kubernetes.io/hostname: node-0030}
  annotations: {fogmarket.io/bandwidth: 10000M}
spec: {}
status:
  allocatable: {cpu: '64.000', memory: 262144Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0031
  labels: {kubernetes.io/hostname: node-0031}
  annotations: {fogmarket.io/bandwidth: 5000M}
spec: {}
status:
  allocatable: {cpu: '48.000', memory: 196608Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0032
  labels: {kubernetes.io/hostname: node-0032}
  annotations: {fogmarket.io/bandwidth: 750M}
spec: {}
status:
  allocatable: {cpu: '4.000', memory: 16384Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0033
  labels: {kubernetes.io/hostname: node-0033}
  annotations: {fogmarket.io/bandwidth: 2120M}
spec: {}
status:
  allocatable: {cpu: '8.000', memory: 32768Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0034
  labels: {kubernetes.io/hostname: node-0034}
  annotations: {fogmarket.io/bandwidth: 5000M}
spec: {}
status:
  allocatable: {cpu: '48.000', memory: 196608Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0035
  labels: {kubernetes.io/hostname: node-0035}
  annotations: {fogmarket.io/bandwidth: 2120M}
spec: {}
status:
  allocatable: {cpu: '8.000', memory: 32768Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0036
  labels: {kubernetes.io/hostname: node-0036}
  annotations: {fogmarket.io/bandwidth: 4000M}
spec: {}
status:
  allocatable: {cpu: '40.000', memory: 163840Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0037
  labels: {kubernetes.io/hostname: node-0037}
  annotations: {fogmarket.io/bandwidth: 2120M}
spec: {}
status:
  allocatable: {cpu: '8.000', memory: 32768Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0038
  labels: {kubernetes.io/hostname: node-0038}
  annotations: {fogmarket.io/bandwidth: 1000M}
spec: {}
status:
  allocatable: {cpu: '8.000', memory: 32768Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0039
  labels: {kubernetes.io/hostname: node-0039}
  annotations: {fogmarket.io/bandwidth: 2000M}
spec: {}
status:
  allocatable: {cpu: '16.000', memory: 65536Mi, pods: '110'}
---
apiVersion: v1
kind: Node
metadata:
  name: node-0040
  labels: {kubernetes.io/hostname: node-0040}
  annotations: {fogmarket.io/bandwidth: 2000M}
spec: {}
status:
  allocatable: {cpu: '16.000', memory: 65536Mi, pods: '110'}
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: service-001, namespace: default}
spec:
  budget: 1.0
  baseDemand: {cpu: 0.111328, memory: 643013773, bandwidth: 36824977}
  maxUnits: 600.0
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: service-002, namespace: default}
spec:
  budget: 1.0
  baseDemand: {cpu: 0.358876, memory: 1486720301, bandwidth: 25347102}
  maxUnits: 600.0
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: service-003, namespace: default}
spec:
  budget: 1.0
  baseDemand: {cpu: 0.498884, memory: 2114559011, bandwidth: 37421679}
  maxUnits: 600.0
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: service-004, namespace: default}
spec:
  budget: 1.0
  baseDemand: {cpu: 0.360184, memory: 1612239207, bandwidth: 25556857}
  maxUnits: 600.0
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: service-005, namespace: default}
spec:
  budget: 1.0
  baseDemand: {cpu: 0.154039, memory: 1669004260, bandwidth: 31014173}
  maxUnits: 600.0
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: service-006, namespace: default}
spec:
  budget: 1.0
  baseDemand: {cpu: 0.224097, memory: 1264155521, bandwidth: 45579513}
  maxUnits: 600.0
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: service-007, namespace: default}
spec:
  budget: 1.0
  baseDemand: {cpu: 0.473617, memory: 1044184197, bandwidth: 32861193}
  maxUnits: 600.0
---
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: service-008, namespace: default}
spec:
  budget: 1.0
  baseDemand: {cpu: 0.228748, memory: 1450496407, bandwidth: 23516449}
  maxUnits: 600.0
