{{- if eq (include "fogmarket.enrolment" .) "webhook" -}}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  # Webhooks run in the order of their names, and others may want a pod for their own scheduler.
  name: zz-fogmarket-enroll
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
webhooks:
  - name: enroll.fogmarket.io
    # Each extender adds its own certificate as caBundle.
    clientConfig:
      service:
        name: fogmarket-webhook
        namespace: {{ .Release.Namespace | quote }}
        port: {{ include "fogmarket.webhookPort" . }}
        path: /enroll
    # A pod that the webhook misses goes to the default scheduler, and still counts toward its team.
    failurePolicy: Ignore
    timeoutSeconds: 2
    sideEffects: None
    admissionReviewVersions: [v1]
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: Namespaced}
    {{- include "fogmarket.enrolledNamespaces" . | nindent 4 }}
    matchConditions: {{- include "fogmarket.enrolmentExceptions" . | nindent 6 }}
---
apiVersion: v1
kind: Service
metadata:
  name: fogmarket-webhook
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
spec:
  # A standby answers too.
  selector: {{- include "fogmarket.selector" "scheduler" | nindent 4 }}
  ports:
    - {name: webhook, port: {{ include "fogmarket.webhookPort" . }}, targetPort: webhook}
{{- end }}
