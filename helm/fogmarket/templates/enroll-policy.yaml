{{- $wanted := toString (.Values.enrollPolicy | default dict).enabled -}}
{{- $served := .Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy" -}}
{{- if or (eq $wanted "true") (and (ne $wanted "false") $served .Values.scheduler.enabled) -}}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: fogmarket-enroll
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
spec:
  # A pod that the policy misses still counts toward its team's share.
  failurePolicy: Ignore
  reinvocationPolicy: Never
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CREATE]
        resources: [pods]
  matchConditions:
    - name: has-no-scheduler-of-its-own
      expression: >-
        object.spec.schedulerName == 'default-scheduler'
        || (object.spec.schedulerName == 'fogmarket' && object.spec.?nodeName.orValue('') != '')
    - name: not-a-sized-pod
      expression: >-
        !object.metadata.?ownerReferences.orValue([]).exists(o, o.?controller.orValue(false)
        && o.apiVersion == 'fogmarket.io/v1alpha1' && o.kind == 'FogService')
    {{- include "fogmarket.nodePodExceptions" . | nindent 4 }}
  mutations:
    # A pod that names its node keeps the default scheduler, which shows that we did not place it.
    - patchType: ApplyConfiguration
      applyConfiguration:
        expression: >-
          object.spec.?nodeName.orValue('') == ''
          ? Object{metadata: Object.metadata{annotations: {'fogmarket.io/enrolled': 'true'}},
          spec: Object.spec{schedulerName: 'fogmarket'}}
          : Object{metadata: Object.metadata{annotations: {'fogmarket.io/enrolled': 'nodeName'}},
          spec: Object.spec{schedulerName: 'default-scheduler'}}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: fogmarket-enroll
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
spec:
  policyName: fogmarket-enroll
  matchResources:
    namespaceSelector:
      matchLabels:
        fogmarket.io/enroll: "true"
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: [kube-system, {{ .Release.Namespace | quote }}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: fogmarket-jobs
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
spec:
  failurePolicy: Ignore
  reinvocationPolicy: Never
  matchConstraints:
    resourceRules:
      - apiGroups: [batch]
        apiVersions: [v1]
        operations: [CREATE]
        resources: [jobs]
  matchConditions:
    # Kubernetes allows a podFailurePolicy only with this restartPolicy.
    - name: can-have-a-failure-policy
      expression: object.spec.template.spec.?restartPolicy.orValue('') == 'Never'
    - name: has-none-of-its-own
      expression: "!has(object.spec.podFailurePolicy) && !has(object.spec.managedBy)"
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          [JSONPatch{op: 'add', path: '/spec/podReplacementPolicy', value: 'Failed'},
          JSONPatch{op: 'add', path: '/spec/podFailurePolicy', value: Object.spec.podFailurePolicy{
          rules: [Object.spec.podFailurePolicy.rules{action: 'Ignore', onPodConditions:
          [Object.spec.podFailurePolicy.rules.onPodConditions{type: 'DisruptionTarget', status: 'True'}]}]}}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: fogmarket-jobs
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
spec:
  policyName: fogmarket-jobs
  matchResources:
    namespaceSelector:
      matchLabels:
        fogmarket.io/enroll: "true"
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: [kube-system, {{ .Release.Namespace | quote }}]
{{- end }}
