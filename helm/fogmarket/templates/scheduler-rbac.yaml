{{- if .Values.scheduler.enabled -}}
{{ include "fogmarket.electingAccount" (dict "root" . "account" "fogmarket-scheduler" "lease" "fogmarket-scheduler") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: fogmarket-extender
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
rules:
  - apiGroups: [fogmarket.io]
    resources: [fogmarkets, fogservices]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [namespaces, nodes, persistentvolumeclaims]
    verbs: [list, watch]
  - apiGroups: [resource.k8s.io]
    resources: [deviceclasses, resourceclaims, resourceclaimtemplates, resourceslices, devicetaintrules]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch]
  - apiGroups: [""]
    resources: [pods/binding]
    verbs: [create]
  - apiGroups: [""]
    resources: [pods/status]
    verbs: [patch]
  # To lift the taints of an operator that has died.
  - apiGroups: [""]
    resources: [nodes]
    verbs: [get, patch]
  {{- if eq (include "fogmarket.enrolment" .) "webhook" }}
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [zz-fogmarket-enroll]
    verbs: [get, patch]
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingadmissionpolicybindings]
    resourceNames: [fogmarket-enroll]
    verbs: [get, delete]
  {{- end }}
{{- /* The cluster's own roles follow what the kube-scheduler of its version needs. */}}
{{- range $role := list "fogmarket-extender" "system:kube-scheduler" "system:volume-scheduler" }}
---
{{ include "fogmarket.clusterRoleBinding" (dict "root" $ "name" ($role | replace "system:" "fogmarket-") "role" $role "account" "fogmarket-scheduler") }}
{{- end }}
{{- end }}
