{{/* Names do not vary with the release: a cluster has one market, and Helm refuses a second. */}}

{{- define "fogmarket.labels" -}}
app.kubernetes.io/name: fogmarket
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* Takes the component's name. */}}
{{- define "fogmarket.selector" -}}
app.kubernetes.io/name: fogmarket
app.kubernetes.io/component: {{ . }}
{{- end }}

{{- define "fogmarket.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{/* Distributions add suffixes, such as +k3s1 or -eks-1a2b3c, that no upstream image has. */}}
{{- define "fogmarket.schedulerImage" -}}
{{- $image := .Values.scheduler.image -}}
{{- $version := semver .Capabilities.KubeVersion.Version -}}
{{- $tag := $image.tag | default (printf "v%d.%d.%d" $version.Major $version.Minor $version.Patch) -}}
image: {{ printf "%s:%s" $image.repository $tag | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
{{- end }}

{{/* A PriorityClass's value cannot be edited, so each value has a name of its own. */}}
{{- define "fogmarket.sizedClass" -}}
{{- $value := int .Values.sizedPods.priority -}}
fogmarket-sized{{ if ne $value -100 }}{{ $value }}{{ end }}
{{- end }}

{{- define "fogmarket.podDefaults" -}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  {{- if ne (toString .Values.fixedUser) "false" }}
  runAsUser: 65532
  runAsGroup: 65532
  {{- end }}
  seccompProfile: {type: RuntimeDefault}
{{- with .Values.imagePullSecrets }}
imagePullSecrets: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{- define "fogmarket.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{/* Takes a component's values. Our pods lift a Preemption's taint, so it must not keep them out. */}}
{{- define "fogmarket.placement" -}}
nodeSelector: {{- merge (dict) (.nodeSelector | default dict) (dict "kubernetes.io/os" "linux") | toYaml | nindent 2 }}
tolerations:
  {{- with .tolerations }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
  - {key: status-taint.cluster-autoscaler.kubernetes.io/fogmarket, operator: Exists, effect: NoSchedule}
{{- with .affinity }}
affinity: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{/* Takes the component's name. A standby is of most use on another node. */}}
{{- define "fogmarket.spread" -}}
topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: kubernetes.io/hostname
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: {{- include "fogmarket.selector" . | nindent 8 }}
{{- end }}

{{- define "fogmarket.probes" -}}
startupProbe:
  httpGet: {path: /healthz, port: metrics}
  periodSeconds: 2
  timeoutSeconds: 5
  failureThreshold: 90
livenessProbe:
  httpGet: {path: /healthz, port: metrics}
  timeoutSeconds: 5
  failureThreshold: 6
readinessProbe:
  httpGet: {path: /readyz, port: metrics}
  periodSeconds: 5
  timeoutSeconds: 5
{{- end }}

{{/* Takes the root context, a ClusterRole, and the ServiceAccount and binding's names. */}}
{{- define "fogmarket.clusterRoleBinding" -}}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ .name }}
  labels: {{- include "fogmarket.labels" .root | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ .role | quote }}}
subjects:
  - {kind: ServiceAccount, name: {{ .account }}, namespace: {{ .root.Release.Namespace | quote }}}
{{- end }}

{{/* Takes the root context, and the names of a ServiceAccount and of its Lease. */}}
{{- define "fogmarket.electingAccount" -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ .account }}
  namespace: {{ .root.Release.Namespace | quote }}
  labels: {{- include "fogmarket.labels" .root | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ .account }}
  namespace: {{ .root.Release.Namespace | quote }}
  labels: {{- include "fogmarket.labels" .root | nindent 4 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ .lease }}]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ .account }}
  namespace: {{ .root.Release.Namespace | quote }}
  labels: {{- include "fogmarket.labels" .root | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ .account }}}
subjects:
  - {kind: ServiceAccount, name: {{ .account }}, namespace: {{ .root.Release.Namespace | quote }}}
{{- end }}

{{/* Takes the root context and the component's name. */}}
{{- define "fogmarket.metricsService" -}}
apiVersion: v1
kind: Service
metadata:
  name: fogmarket-{{ .component }}
  namespace: {{ .root.Release.Namespace | quote }}
  labels:
    {{- include "fogmarket.labels" .root | nindent 4 }}
    app.kubernetes.io/component: {{ .component }}
spec:
  # One address per pod, and an unready pod's metrics say what is wrong with it.
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "fogmarket.selector" .component | nindent 4 }}
  ports:
    - {name: metrics, port: 8080, targetPort: metrics}
{{- end }}

{{/* Match conditions. Anyone can write an owner or an annotation, so each asks who sends the pod. */}}
{{- define "fogmarket.nodePodExceptions" -}}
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
{{- end }}

{{/* How new pods of enrolled namespaces get our scheduler: "webhook", "policy" or nothing. */}}
{{- define "fogmarket.enrolment" -}}
{{- $wanted := toString (.Values.enrollPolicy | default dict).enabled -}}
{{- if eq $wanted "true" -}}
policy
{{- else if and (ne $wanted "false") .Values.scheduler.enabled -}}
webhook
{{- end -}}
{{- end }}

{{- define "fogmarket.webhookPort" -}}
{{- (.Values.enrollPolicy | default dict).webhookPort | default 10250 | int -}}
{{- end }}

{{/* GKE gives pods the second name, for the same scheduler. */}}
{{- define "fogmarket.hasDefaultScheduler" -}}
object.spec.schedulerName in ['default-scheduler', 'gke.io/optimize-utilization-scheduler']
{{- end }}

{{/* Our scheduler cannot place its own pods, nor those that the cluster needs to start it. */}}
{{- define "fogmarket.enrolledNamespaces" -}}
namespaceSelector:
  matchLabels:
    fogmarket.io/enroll: "true"
  matchExpressions:
    - key: kubernetes.io/metadata.name
      operator: NotIn
      values: [kube-system, {{ .Release.Namespace | quote }}]
{{- end }}

{{/* Match conditions for the pods that enrolment leaves alone, whatever their scheduler. */}}
{{- define "fogmarket.enrolmentExceptions" -}}
- name: not-a-sized-pod
  expression: >-
    !object.metadata.?ownerReferences.orValue([]).exists(o, o.?controller.orValue(false)
    && o.apiVersion == 'fogmarket.io/v1alpha1' && o.kind == 'FogService')
{{ include "fogmarket.nodePodExceptions" . }}
{{- end }}
