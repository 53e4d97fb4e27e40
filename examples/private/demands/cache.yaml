baseDemand: {cpu: 100m, memory: 2Gi}
