{{- $operator := .Values.operator -}}
{{- $tlsSecret := and .Values.private.enabled .Values.private.tlsSecret -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fogmarket-operator
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "fogmarket.labels" . | nindent 4 }}
    app.kubernetes.io/component: operator
spec:
  replicas: {{ $operator.replicas | int }}
  selector:
    matchLabels: {{- include "fogmarket.selector" "operator" | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "fogmarket.labels" . | nindent 8 }}
        app.kubernetes.io/component: operator
      {{- with $operator.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: fogmarket-operator
      {{- include "fogmarket.podDefaults" . | nindent 6 }}
      priorityClassName: {{ $operator.priorityClassName | default "fogmarket-system" | quote }}
      {{- include "fogmarket.placement" $operator | nindent 6 }}
      {{- include "fogmarket.spread" "operator" | nindent 6 }}
      containers:
        - name: operator
          {{- include "fogmarket.image" . | nindent 10 }}
          args:
            - run
            - --listen=:8080
            - --lease={{ .Release.Namespace }}/fogmarket
            - --require-market
            - --priority-class={{ include "fogmarket.sizedClass" . }}
            - --deadline={{ $operator.deadlineSeconds | int }}
            {{- if .Values.private.enabled }}
            - --private-listen=:8443
            {{- if $tlsSecret }}
            - --tls-cert=/etc/fogmarket-tls/tls.crt
            - --tls-key=/etc/fogmarket-tls/tls.key
            {{- else }}
            - --tls-secret={{ .Release.Namespace }}/fogmarket-coordinator
            {{- end }}
            - --peers={{ .Values.private.peers | int }}
            - --private-grace={{ .Values.private.graceSeconds | int }}
            {{- end }}
            {{- if $operator.verbose }}
            - --verbose
            {{- end }}
          ports:
            - {name: metrics, containerPort: 8080}
            {{- if .Values.private.enabled }}
            - {name: agents, containerPort: 8443}
            {{- end }}
          {{- include "fogmarket.probes" . | nindent 10 }}
          {{- include "fogmarket.containerSecurity" . | nindent 10 }}
          resources: {{- toYaml $operator.resources | nindent 12 }}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            {{- if $tlsSecret }}
            - {name: tls, mountPath: /etc/fogmarket-tls, readOnly: true}
            {{- end }}
      volumes:
        - {name: tmp, emptyDir: {sizeLimit: 64Mi}}
        {{- if $tlsSecret }}
        - name: tls
          secret:
            secretName: {{ $tlsSecret | quote }}
        {{- end }}
---
{{ include "fogmarket.metricsService" (dict "root" . "component" "operator") }}
