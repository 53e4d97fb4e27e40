# For a throwaway cluster: nothing is stored, and Grafana asks for no password.
apiVersion: v1
kind: Namespace
metadata: {name: monitoring}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: prometheus, namespace: monitoring}
data:
  prometheus.yml: |
    global: {scrape_interval: 5s, evaluation_interval: 15s}
    rule_files: [/etc/alerts/*.yaml]
    scrape_configs:
      - job_name: fogmarket
        honor_labels: true
        dns_sd_configs:
          - type: A
            port: 8080
            refresh_interval: 10s
            names:
              - fogmarket-operator.fogmarket.svc.cluster.local
              - fogmarket-scheduler.fogmarket.svc.cluster.local
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: prometheus, namespace: monitoring}
spec:
  selector:
    matchLabels: {app: prometheus}
  template:
    metadata:
      labels: {app: prometheus}
    spec:
      containers:
        - name: prometheus
          image: quay.io/prometheus/prometheus:v3.5.0
          readinessProbe:
            httpGet: {path: /-/ready, port: 9090}
          resources:
            requests: {cpu: 50m, memory: 128Mi}
          volumeMounts:
            - {name: configuration, mountPath: /etc/prometheus}
            - {name: alerts, mountPath: /etc/alerts}
      volumes:
        - {name: configuration, configMap: {name: prometheus}}
        - {name: alerts, configMap: {name: fogmarket-alerts}}
---
apiVersion: v1
kind: Service
metadata: {name: prometheus, namespace: monitoring}
spec:
  selector: {app: prometheus}
  ports:
    - {port: 9090}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: grafana, namespace: monitoring}
data:
  datasource.yaml: |
    apiVersion: 1
    datasources:
      - name: Prometheus
        type: prometheus
        access: proxy
        url: http://prometheus.monitoring.svc:9090
        isDefault: true
        jsonData: {timeInterval: 5s}
  dashboards.yaml: |
    apiVersion: 1
    providers:
      - name: fogmarket
        type: file
        options: {path: /etc/dashboards}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: grafana, namespace: monitoring}
spec:
  selector:
    matchLabels: {app: grafana}
  template:
    metadata:
      labels: {app: grafana}
    spec:
      enableServiceLinks: false
      containers:
        - name: grafana
          image: docker.io/grafana/grafana:11.6.0
          env:
            - {name: GF_AUTH_ANONYMOUS_ENABLED, value: "true"}
          readinessProbe:
            httpGet: {path: /api/health, port: 3000}
          resources:
            requests: {cpu: 50m, memory: 128Mi}
          volumeMounts:
            - name: provisioning
              mountPath: /etc/grafana/provisioning/datasources/datasource.yaml
              subPath: datasource.yaml
            - name: provisioning
              mountPath: /etc/grafana/provisioning/dashboards/dashboards.yaml
              subPath: dashboards.yaml
            - {name: dashboards, mountPath: /etc/dashboards}
      volumes:
        - {name: provisioning, configMap: {name: grafana}}
        - {name: dashboards, configMap: {name: fogmarket-dashboard}}
---
apiVersion: v1
kind: Service
metadata: {name: grafana, namespace: monitoring}
spec:
  selector: {app: grafana}
  ports:
    - {port: 3000}
