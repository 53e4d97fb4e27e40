# docs/install.md describes every value.

# No public image exists: build the Dockerfile, and load or push the result.
image:
  repository: fogmarket
  tag: "" # The chart's appVersion.
  pullPolicy: IfNotPresent
imagePullSecrets: []
fixedUser: true # Set false where the cluster assigns user ids, as OpenShift does.

# The spec of the FogMarket. Every field of it may be set here.
market: {}
marketHook: true # Set false for Argo CD and `helm template`: the FogMarket is then an ordinary object.

operator:
  replicas: 1 # One leads, and the others stand by.
  deadlineSeconds: 120
  verbose: false
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}
  priorityClassName: "" # The chart's own, fogmarket-system.
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

scheduler:
  enabled: true # Enrolled namespaces and FogServices with a podSelector need it.
  replicas: 2 # One leads, and the others stand by.
  image:
    repository: registry.k8s.io/kube-scheduler
    tag: "" # The cluster's version.
    pullPolicy: IfNotPresent
  resources:
    requests: {cpu: 50m, memory: 64Mi}
    limits: {memory: 512Mi}
  extender:
    verbose: false
    resources:
      requests: {cpu: 50m, memory: 128Mi}
      limits: {memory: 512Mi}
  priorityClassName: "" # The chart's own, fogmarket-system.
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}

sizedPods:
  # Below zero, ordinary pods displace them. Below -10, cluster-autoscaler would not see them.
  priority: -10

# Lets the operator keep HTTPRoutes and Services, for FogServices with spec.traffic.
traffic:
  enabled: false

# Lets FogServices with spec.private clear through their own agents.
private:
  enabled: false
  tlsSecret: "" # Holds tls.crt and tls.key. Empty: the operator issues its own.
  peers: 2
  graceSeconds: 300

crds:
  install: true

rbac:
  aggregate: true # Add FogServices to the built-in view, edit and admin roles.

# Gives our scheduler to new pods in namespaces labelled fogmarket.io/enroll=true.
enrollPolicy:
  enabled: auto # auto is a webhook, true an admission policy (Kubernetes 1.36), and false neither.
  webhookPort: 10250 # The kubelet's, which the firewalls of managed control planes leave open.

admissionPolicy:
  enabled: false
  actions: [Deny]
  namespaceLabel: fogmarket.io/market # The policy holds where this label is "true".

cleanup:
  enabled: true
  deadlineSeconds: 120

serviceMonitor:
  enabled: false
  interval: 15s
  labels: {}

prometheusRule:
  enabled: false
  labels: {}

dashboard:
  enabled: false
  namespace: "" # The release's.
  labels:
    grafana_dashboard: "1"
