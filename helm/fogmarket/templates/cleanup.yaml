{{- define "fogmarket.cleanupMetadata" -}}
name: fogmarket-cleanup
labels: {{- include "fogmarket.labels" . | nindent 2 }}
annotations:
  helm.sh/hook: post-delete
  helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded,hook-failed
{{- end }}
{{- if .Values.cleanup.enabled -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  namespace: {{ .Release.Namespace | quote }}
  {{- include "fogmarket.cleanupMetadata" . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {{- include "fogmarket.cleanupMetadata" . | nindent 2 }}
rules:
  - apiGroups: [""]
    resources: [nodes]
    verbs: [get, list, patch]
  - apiGroups: [""]
    resources: [resourcequotas]
    resourceNames: [fogmarket]
    verbs: [list, delete]
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, patch, delete]
  - apiGroups: [fogmarket.io]
    resources: [fogservices]
    verbs: [list]
  - apiGroups: [fogmarket.io]
    resources: [fogservices]
    resourceNames: [default, enrolled]
    verbs: [delete]
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingadmissionpolicybindings]
    resourceNames: [fogmarket-enroll]
    verbs: [get]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [fogmarket]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {{- include "fogmarket.cleanupMetadata" . | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: fogmarket-cleanup}
subjects:
  - {kind: ServiceAccount, name: fogmarket-cleanup, namespace: {{ .Release.Namespace | quote }}}
---
apiVersion: batch/v1
kind: Job
metadata:
  namespace: {{ .Release.Namespace | quote }}
  {{- include "fogmarket.cleanupMetadata" . | nindent 2 }}
    helm.sh/hook-weight: "1"
spec:
  # Also ends the wait for a pod that cannot start.
  activeDeadlineSeconds: {{ .Values.cleanup.deadlineSeconds | int }}
  backoffLimit: 2
  template:
    metadata:
      labels:
        {{- include "fogmarket.labels" . | nindent 8 }}
        app.kubernetes.io/component: cleanup
    spec:
      restartPolicy: Never
      terminationGracePeriodSeconds: 5
      serviceAccountName: fogmarket-cleanup
      {{- include "fogmarket.podDefaults" . | nindent 6 }}
      {{- with .Values.operator.priorityClassName }}
      priorityClassName: {{ . | quote }}
      {{- end }}
      {{- include "fogmarket.placement" .Values.operator | nindent 6 }}
      containers:
        - name: cleanup
          {{- include "fogmarket.image" . | nindent 10 }}
          args:
            - cleanup
            - --lease={{ .Release.Namespace }}/fogmarket
          {{- include "fogmarket.containerSecurity" . | nindent 10 }}
          resources: {{- toYaml .Values.operator.resources | nindent 12 }}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {sizeLimit: 64Mi}}
{{- end }}
