{{- $enrolment := include "fogmarket.enrolment" . -}}
{{- /*
An earlier release's policy stays in force through the upgrade, or no pod would get our scheduler
until the webhook's pods are up. The webhook deletes the binding, and the next upgrade the policy.
*/ -}}
{{- $api := "admissionregistration.k8s.io/v1" -}}
{{- $isSuperseded := false -}}
{{- if and (eq $enrolment "webhook") (.Capabilities.APIVersions.Has (print $api "/MutatingAdmissionPolicy")) -}}
{{- $isSuperseded = lookup $api "MutatingAdmissionPolicyBinding" "" "fogmarket-enroll" -}}
{{- end -}}
{{- if or (eq $enrolment "policy") $isSuperseded -}}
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
        {{ include "fogmarket.hasDefaultScheduler" . }}
        || (object.spec.schedulerName == 'fogmarket' && object.spec.?nodeName.orValue('') != '')
    {{- include "fogmarket.enrolmentExceptions" . | nindent 4 }}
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
  {{- if $isSuperseded }}
  annotations: {fogmarket.io/superseded: "true"}
  {{- end }}
spec:
  policyName: fogmarket-enroll
  matchResources: {{- include "fogmarket.enrolledNamespaces" . | nindent 4 }}
{{- end }}
