# As the chart renders it. A test keeps the two the same.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: fogmarket-enroll
spec:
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
    - name: not-a-mirror-pod
      expression: >-
        !(has(object.metadata.annotations)
        && 'kubernetes.io/config.mirror' in object.metadata.annotations
        && 'system:nodes' in request.userInfo.groups)
    - name: not-a-daemon-pod
      expression: >-
        !(has(object.metadata.ownerReferences)
        && object.metadata.ownerReferences.exists(o, o.apiVersion == 'apps/v1' && o.kind == 'DaemonSet')
        && authorizer.group('apps').resource('daemonsets').subresource('status')
        .namespace(request.namespace).check('update').allowed())
  mutations:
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
kind: MutatingAdmissionPolicy
metadata:
  name: fogmarket-jobs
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
  name: fogmarket-enroll
spec:
  policyName: fogmarket-enroll
  matchResources:
    namespaceSelector:
      matchLabels:
        fogmarket.io/enroll: "true"
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: [kube-system, "fogmarket"]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: fogmarket-jobs
spec:
  policyName: fogmarket-jobs
  matchResources:
    namespaceSelector:
      matchLabels:
        fogmarket.io/enroll: "true"
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: [kube-system, "fogmarket"]
