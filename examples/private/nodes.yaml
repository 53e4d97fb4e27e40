apiVersion: v1
kind: Node
metadata:
  name: harbour
  labels: {zone: edge}
status:
  allocatable: {cpu: "8", memory: 32Gi}
---
apiVersion: v1
kind: Node
metadata:
  name: station
  labels: {zone: edge}
status:
  allocatable: {cpu: "16", memory: 24Gi}
---
apiVersion: v1
kind: Node
metadata:
  name: depot
  labels: {zone: core}
status:
  allocatable: {cpu: "40", memory: 160Gi}
