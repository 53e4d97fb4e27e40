{{- $scheduler := .Values.scheduler -}}
{{- $hasWebhook := eq (include "fogmarket.enrolment" .) "webhook" -}}
{{- $webhookPort := include "fogmarket.webhookPort" . -}}
{{- if $scheduler.enabled -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: fogmarket-scheduler
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
data:
  scheduler.yaml: | {{- .Files.Get "files/scheduler.yaml" | trim | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fogmarket-scheduler
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "fogmarket.labels" . | nindent 4 }}
    app.kubernetes.io/component: scheduler
spec:
  replicas: {{ $scheduler.replicas | int }}
  # While none runs, new pods are not held to their quotas.
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {{- include "fogmarket.selector" "scheduler" | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "fogmarket.labels" . | nindent 8 }}
        app.kubernetes.io/component: scheduler
      annotations:
        checksum/configuration: {{ .Files.Get "files/scheduler.yaml" | sha256sum | quote }}
        {{- with $scheduler.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      serviceAccountName: fogmarket-scheduler
      {{- include "fogmarket.podDefaults" . | nindent 6 }}
      priorityClassName: {{ $scheduler.priorityClassName | default "fogmarket-system" | quote }}
      {{- include "fogmarket.placement" $scheduler | nindent 6 }}
      {{- include "fogmarket.spread" "scheduler" | nindent 6 }}
      containers:
        - name: kube-scheduler
          {{- include "fogmarket.schedulerImage" . | nindent 10 }}
          command: [kube-scheduler]
          args:
            - --config=/etc/fogmarket/scheduler.yaml
            # Only one extender may bind at a time.
            - --leader-elect=true
            - --leader-elect-resource-namespace={{ .Release.Namespace }}
            - --leader-elect-resource-name=fogmarket-scheduler
            # Probes need no client certificates, so it needs no right in kube-system.
            - --authentication-skip-lookup=true
          ports:
            - {name: https, containerPort: 10259}
          startupProbe:
            httpGet: {path: /livez, port: https, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /livez, port: https, scheme: HTTPS}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
          {{- include "fogmarket.containerSecurity" . | nindent 10 }}
          resources: {{- toYaml $scheduler.resources | nindent 12 }}
          volumeMounts:
            - {name: configuration, mountPath: /etc/fogmarket, readOnly: true}
        - name: extender
          {{- include "fogmarket.image" . | nindent 10 }}
          args:
            - extender
            # It binds for any caller, so only this pod may reach it.
            - --listen=127.0.0.1:8888
            - --status-listen=:8080
            {{- if $hasWebhook }}
            - --webhook-listen=:{{ $webhookPort }}
            - --scheduler-lease={{ .Release.Namespace }}/fogmarket-scheduler
            {{- end }}
            {{- if $scheduler.extender.verbose }}
            - --verbose
            {{- end }}
          ports:
            - {name: metrics, containerPort: 8080}
            {{- if $hasWebhook }}
            - {name: webhook, containerPort: {{ $webhookPort }}}
          # The API server goes on calling a stopping pod until it has seen the Service change.
          lifecycle: {preStop: {sleep: {seconds: 5}}}
            {{- end }}
          {{- include "fogmarket.probes" . | nindent 10 }}
          {{- include "fogmarket.containerSecurity" . | nindent 10 }}
          resources: {{- toYaml $scheduler.extender.resources | nindent 12 }}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: configuration, configMap: {name: fogmarket-scheduler}}
        - {name: tmp, emptyDir: {sizeLimit: 64Mi}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fogmarket-scheduler
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "fogmarket.selector" "scheduler" | nindent 6 }}
---
{{ include "fogmarket.metricsService" (dict "root" . "component" "scheduler") }}
{{- end }}
