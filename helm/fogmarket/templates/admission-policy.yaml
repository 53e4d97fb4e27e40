{{- if .Values.admissionPolicy.enabled -}}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: fogmarket
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CREATE]
        resources: [pods]
  matchConditions:
    - name: not-a-sized-pod
      expression: >-
        request.userInfo.username != 'system:serviceaccount:{{ .Release.Namespace }}:fogmarket-operator'
    {{- include "fogmarket.nodePodExceptions" . | nindent 4 }}
  validations:
    - expression: object.spec.?nodeName.orValue('') == ''
      reason: Forbidden
      message: "spec.nodeName: must not be set, as the market places this namespace's pods"
    - expression: >-
        object.spec.schedulerName == 'fogmarket'
        {{- /* The webhook leaves a pod to the default scheduler only in dry run or in an outage. */}}
        {{- if eq (include "fogmarket.enrolment" .) "webhook" }}
        || ({{ include "fogmarket.hasDefaultScheduler" . }}
        && has(namespaceObject.metadata.labels)
        && 'fogmarket.io/enroll' in namespaceObject.metadata.labels
        && namespaceObject.metadata.labels['fogmarket.io/enroll'] == 'true')
        {{- end }}
      reason: Forbidden
      message: "spec.schedulerName: must be fogmarket, as the market places this namespace's pods"
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: fogmarket
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
spec:
  policyName: fogmarket
  validationActions: {{ toJson .Values.admissionPolicy.actions }}
  matchResources:
    namespaceSelector:
      matchLabels:
        {{ .Values.admissionPolicy.namespaceLabel | quote }}: "true"
      # The scheduler cannot place its own pod.
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: [kube-system, {{ .Release.Namespace | quote }}]
{{- end }}
