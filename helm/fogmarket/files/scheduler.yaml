apiVersion: kubescheduler.config.k8s.io/v1
kind: KubeSchedulerConfiguration
# The Deployment's flags turn the election on, and name its Lease.
leaderElection:
  leaderElect: false
clientConnection:
  qps: 2000
  burst: 4000
percentageOfNodesToScore: 100
podInitialBackoffSeconds: 1
podMaxBackoffSeconds: 60
profiles:
  - schedulerName: fogmarket
    plugins:
      multiPoint:
        disabled:
          - name: DefaultPreemption
      filter:
        disabled:
          - name: NodeResourcesFit
extenders:
  - urlPrefix: http://127.0.0.1:8888
    filterVerb: filter
    bindVerb: bind
    httpTimeout: 15s
    nodeCacheCapable: true
    ignorable: false
