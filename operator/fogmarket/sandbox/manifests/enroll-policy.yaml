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
        object.spec.schedulerName in ['default-scheduler', 'gke.io/optimize-utilization-scheduler']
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
