# Gives every Node a hostname label, as a kubelet would. Pod anti-affinity depends on it, and KWOK,
# when run with a label selector, overlooks a Node that has no labels at all.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata: {name: fogmarket-sandbox-hostname}
spec:
  reinvocationPolicy: Never
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], resources: [nodes], operations: [CREATE, UPDATE]}
  matchConditions:
    - name: lacks-hostname
      expression: '!has(object.metadata.labels) || !("kubernetes.io/hostname" in object.metadata.labels)'
  variables:
    - name: hostname
      expression: 'has(object.metadata.name) && size(object.metadata.name) <= 63 ? string(object.metadata.name) : ""'
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          has(object.metadata.labels)
          ? [JSONPatch{op: "add", path: "/metadata/labels/kubernetes.io~1hostname", value: variables.hostname}]
          : [JSONPatch{op: "add", path: "/metadata/labels", value: {"kubernetes.io/hostname": variables.hostname}}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata: {name: fogmarket-sandbox-hostname}
spec: {policyName: fogmarket-sandbox-hostname}
