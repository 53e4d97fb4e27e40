baseDemand:
  cpu: 500m
  memory: 512Mi
maxUnits: 100
nodeDemands:
  - nodeNames: [harbour]
    demand:
      cpu: 750m
