# The API server refuses to resize a running container that reports no resources, and KWOK's own
# pod-ready reports none. This one does, in the same write that makes the pod Running.
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: pod-ready}
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .status.phase, operator: In, values: [Pending]}
      - {key: .metadata.deletionTimestamp, operator: DoesNotExist}
      - {key: '.metadata.labels["sandbox.fogmarket.io/hold"]', operator: NotIn, values: [start]}
  next:
    statusTemplate: |
      {{ $now := Now }}
      {{ $running := dict "running" (dict "startedAt" $now) }}
      {{ $done := dict "terminated" (dict "exitCode" 0 "reason" "Completed" "startedAt" $now "finishedAt" $now) }}
      phase: Running
      startTime: {{ toJson $now }}
      observedGeneration: {{ .metadata.generation }}
      {{ with PodIPsWith .spec.nodeName (default false .spec.hostNetwork) .metadata.uid .metadata.name .metadata.namespace }}
      podIP: {{ index . 0 | toJson }}
      podIPs: [{ip: {{ index . 0 | toJson }}}]
      {{ end }}
      conditions:
      {{ range list "PodScheduled" "Initialized" "ContainersReady" "Ready" }}
      - {type: {{ . }}, status: "True", lastTransitionTime: {{ toJson $now }}}
      {{ end }}
      {{ range .spec.readinessGates }}
      - {type: {{ toJson .conditionType }}, status: "True", lastTransitionTime: {{ toJson $now }}}
      {{ end }}
      {{ range $field, $containers := dict "containerStatuses" .spec.containers "initContainerStatuses" .spec.initContainers }}
      {{ $field }}:
      {{ range $containers }}
      {{ $runs := or (eq $field "containerStatuses") (eq (toString .restartPolicy) "Always") }}
      {{ $resources := default dict .resources }}
      - name: {{ toJson .name }}
        image: {{ toJson .image }}
        ready: true
        started: {{ $runs }}
        restartCount: 0
        state: {{ ternary $running $done $runs | toJson }}
        resources: {{ toJson $resources }}
        allocatedResources: {{ default dict $resources.requests | toJson }}
      {{ end }}
      {{ end }}
---
# As a kubelet does, ends a deleted pod before it goes. A Job may wait for that to replace it.
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: pod-stopped}
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  weight: 10000
  selector:
    matchExpressions:
      - {key: .status.phase, operator: In, values: [Running]}
      - {key: .metadata.deletionTimestamp, operator: Exists}
      - {key: '.metadata.ownerReferences.[].kind', operator: In, values: [Job]}
  next:
    statusTemplate: "phase: Failed"
---
# Reports a resize. Readiness, restart counts and start times stay as they are.
apiVersion: kwok.x-k8s.io/v1alpha1
kind: Stage
metadata: {name: pod-resized}
spec:
  resourceRef: {apiGroup: v1, kind: Pod}
  selector:
    matchExpressions:
      - {key: .status.phase, operator: In, values: [Running]}
      - {key: .metadata.deletionTimestamp, operator: DoesNotExist}
      - {key: '.metadata.labels["sandbox.fogmarket.io/hold"]', operator: NotIn, values: [resize]}
      # Kubernetes 1.33 drops observedGeneration, so there the sizes are compared.
      - key: >-
          if .status.observedGeneration then .status.observedGeneration == .metadata.generation
          else [.spec.containers[].resources // {}] == [.status.containerStatuses[].resources // {}]
          end | tostring
        operator: In
        values: ["false"]
  next:
    statusTemplate: |
      {{ $specs := dict }}
      {{ range .spec.containers }}{{ $_ := set $specs .name . }}{{ end }}
      {{ range .spec.initContainers }}{{ $_ := set $specs .name . }}{{ end }}
      observedGeneration: {{ .metadata.generation }}
      {{ range $field, $statuses := pick .status "containerStatuses" "initContainerStatuses" }}
      {{ $field }}:
      {{ range $statuses }}
      {{ $resources := default dict (index $specs .name).resources }}
      {{ $status := set (omit . "resources") "resources" $resources }}
      - {{ set $status "allocatedResources" (default dict $resources.requests) | toJson }}
      {{ end }}
      {{ end }}
