{{- if .Values.private.enabled }}
apiVersion: v1
kind: Service
metadata:
  name: fogmarket-coordinator
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
spec:
  # Only the leader listens. An agent that is sent to a standby dials again.
  selector: {{- include "fogmarket.selector" "operator" | nindent 4 }}
  ports:
    - {name: agents, port: 443, targetPort: agents}
{{- if not .Values.private.tlsSecret }}
{{- /* An upgrade keeps the certificate, since tenants hold copies of its authority. */}}
{{- $data := (lookup "v1" "Secret" .Release.Namespace "fogmarket-coordinator").data }}
{{- if not $data }}
{{- $host := printf "fogmarket-coordinator.%s.svc" .Release.Namespace }}
{{- $authority := genCA "fogmarket" 3650 }}
{{- $certificate := genSignedCert "fogmarket-coordinator" nil (list $host) 3650 $authority }}
{{- $data = dict "ca.crt" (b64enc $authority.Cert) "tls.crt" (b64enc $certificate.Cert) "tls.key" (b64enc $certificate.Key) }}
{{- end }}
---
apiVersion: v1
kind: Secret
metadata:
  name: fogmarket-coordinator
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
type: kubernetes.io/tls
data: {{- toYaml $data | nindent 2 }}
{{- end }}
{{- end }}
