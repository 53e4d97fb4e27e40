# A private service and its agent, for a chart installed with private.enabled=true in namespace fogmarket.
# First give the tenant the coordinator's authority, and let it store its demand:
#
#   kubectl get secret -n fogmarket fogmarket-coordinator -o jsonpath='{.data.ca\.crt}' | base64 -d > ca.crt
#   echo '{baseDemand: {cpu: 500m, memory: 1Gi}, maxUnits: 20}' > demand.yaml
#   kubectl create secret generic video-agent --from-file=ca.crt --from-file=demand.yaml
#
# Whoever can read that Secret can read the demand. To hide it from the cluster's admin too, run the agent
# outside the cluster, with a token from: kubectl create token video-agent --audience fogmarket
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: video, namespace: default}
spec:
  budget: 2
  private: {serviceAccountName: video-agent}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: video-agent, namespace: default}
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: video-agent, namespace: default}
spec:
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: video-agent}
  template:
    metadata:
      labels: {app: video-agent}
    spec:
      serviceAccountName: video-agent
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: agent
          image: fogmarket:0.1.0
          args:
            - agent
            - --name=default/video
            - --coordinator=https://fogmarket-coordinator.fogmarket.svc
            - --demand=/etc/agent/demand.yaml
            - --ca-file=/etc/agent/ca.crt
            - --token-file=/etc/agent/token
            - --result=/tmp/result.json
          resources:
            requests: {cpu: 20m, memory: 96Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: agent, mountPath: /etc/agent, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
        - name: agent
          projected:
            sources:
              - secret: {name: video-agent}
              - serviceAccountToken: {audience: fogmarket, expirationSeconds: 3600, path: token}
