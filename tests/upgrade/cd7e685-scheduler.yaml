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
podMaxBackoffSeconds: 2
profiles:
  - schedulerName: fogmarket
    plugins:
      multiPoint:
        disabled:
          - name: DefaultPreemption
extenders:
  - urlPrefix: http://127.0.0.1:8888
    filterVerb: filter
    prioritizeVerb: prioritize
    bindVerb: bind
    weight: 1
    httpTimeout: 15s
    nodeCacheCapable: true
    ignorable: false
