# As the chart renders it, less its clientConfig. A test holds the two equal.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: zz-fogmarket-enroll
webhooks:
  - name: enroll.fogmarket.io
    failurePolicy: Ignore
    timeoutSeconds: 2
    sideEffects: None
    admissionReviewVersions: [v1]
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: Namespaced}
    namespaceSelector:
      matchLabels:
        fogmarket.io/enroll: "true"
      matchExpressions:
        - key: kubernetes.io/metadata.name
          operator: NotIn
          values: [kube-system, "fogmarket"]
    matchConditions:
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
