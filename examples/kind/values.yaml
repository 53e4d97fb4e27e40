market:
  nodeSelector:
    matchExpressions:
      - {key: zone, operator: Exists}
dashboard:
  enabled: true
  namespace: monitoring
