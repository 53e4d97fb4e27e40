{{ include "fogmarket.electingAccount" (dict "root" . "account" "fogmarket-operator" "lease" "fogmarket") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: fogmarket-operator
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
rules:
  - apiGroups: [fogmarket.io]
    resources: [fogmarkets]
    verbs: [list, watch]
  - apiGroups: [fogmarket.io]
    resources: [fogservices]
    verbs: [list, watch, create, patch]
  - apiGroups: [fogmarket.io]
    resources: [fogservices]
    resourceNames: [default, enrolled]
    verbs: [delete]
  - apiGroups: [fogmarket.io]
    resources: [fogmarkets/status, fogservices/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [nodes]
    verbs: [list, watch, patch]
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [pods/resize]
    verbs: [patch]
  - apiGroups: [""]
    resources: [pods/eviction]
    verbs: [create]
  - apiGroups: [""]
    resources: [limitranges, namespaces, persistentvolumeclaims, persistentvolumes]
    verbs: [list, watch]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [list, watch]
  - apiGroups: [apps]
    resources: [replicasets, statefulsets]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [resourcequotas]
    verbs: [list, watch, create]
  - apiGroups: [""]
    resources: [resourcequotas]
    resourceNames: [fogmarket]
    verbs: [patch, delete]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingadmissionpolicybindings]
    resourceNames: [fogmarket-enroll]
    verbs: [get]
  {{- if (.Values.traffic | default dict).enabled }}
  - apiGroups: [""]
    resources: [services]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [gateway.networking.k8s.io]
    resources: [httproutes]
    verbs: [get, list, watch, create, patch, delete]
  {{- end }}
  {{- if .Values.private.enabled }}
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
  {{- end }}
---
{{ include "fogmarket.clusterRoleBinding" (dict "root" . "name" "fogmarket-operator" "role" "fogmarket-operator" "account" "fogmarket-operator") }}
