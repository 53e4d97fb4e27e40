baseDemand: {cpu: 200m, memory: 256Mi}
maxUnits: 10
