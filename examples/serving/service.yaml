# One worker on each node, as large as its share there, behind the Gateway named edge.
#   kubectl create configmap worker --from-file=examples/serving/worker.py
#   kubectl apply -f examples/serving/service.yaml
apiVersion: fogmarket.io/v1alpha1
kind: FogService
metadata: {name: worker}
spec:
  baseDemand: {cpu: 100m}
  traffic:
    port: 8080
    parentRefs: [{name: edge}]
    hostnames: [worker.example.com]
  template:
    spec:
      containers:
        - name: worker
          image: docker.io/library/python:3.13-slim
          command: [python3, /app/worker.py]
          env:
            - {name: PORT, value: "8080"}
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
          resources:
            limits: {memory: 128Mi}
          readinessProbe:
            httpGet: {path: /ready, port: 8080}
            timeoutSeconds: 5
            periodSeconds: 2
          volumeMounts: [{name: app, mountPath: /app}]
      volumes: [{name: app, configMap: {name: worker}}]
