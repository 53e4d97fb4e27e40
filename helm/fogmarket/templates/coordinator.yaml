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
{{- /*
The operator issues its own certificate, and adds it to this Secret. One that is there already
under the usual keys is kept, since tenants hold copies of its authority.
*/}}
{{- $data := (lookup "v1" "Secret" .Release.Namespace "fogmarket-coordinator").data | default dict }}
{{- if not (get $data "tls.crt") }}
{{- $data = dict "tls.crt" "" "tls.key" "" }}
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
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: fogmarket-coordinator
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [fogmarket-coordinator]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: fogmarket-coordinator
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: fogmarket-coordinator}
subjects:
  - {kind: ServiceAccount, name: fogmarket-operator, namespace: {{ .Release.Namespace | quote }}}
{{- end }}
{{- end }}
