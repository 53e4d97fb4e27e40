apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: fogmarket-edit
  labels:
    {{- include "fogmarket.labels" . | nindent 4 }}
    {{- if .Values.rbac.aggregate }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
    {{- end }}
rules:
  # Not the status: the extender reads quotas from it.
  - apiGroups: [fogmarket.io]
    resources: [fogservices]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: fogmarket-view
  labels:
    {{- include "fogmarket.labels" . | nindent 4 }}
    {{- if .Values.rbac.aggregate }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
    {{- end }}
rules:
  - apiGroups: [fogmarket.io]
    resources: [fogservices, fogmarkets]
    verbs: [get, list, watch]
