{{- /*
Helm cannot create an object along with its CRD, so the first FogMarket comes by a hook. Helm
replaces a hook's object by deleting it; so from then on the release adopts it, and edits it in place.
*/ -}}
{{- $spec := deepCopy (.Values.market | default dict) -}}
{{- $isServed := .Capabilities.APIVersions.Has "fogmarket.io/v1alpha1/FogMarket" -}}
{{- $isHook := and (not $isServed) (ne (toString .Values.marketHook) "false") -}}
{{- $live := dict -}}
{{- if $isServed }}{{ $live = lookup "fogmarket.io/v1alpha1" "FogMarket" "" "default" }}{{ end -}}

{{- /* The fields that Helm has set by patches, as Helm 3 does. Server-side apply needs no help. */ -}}
{{- $patched := dict -}}
{{- $isApplied := false -}}
{{- $ownsHeadroom := false -}}
{{- range dig "metadata" "managedFields" list $live -}}
  {{- if hasPrefix "helm" .manager -}}
    {{- $fields := dig "fieldsV1" "f:spec" dict . -}}
    {{- $ownsHeadroom = or $ownsHeadroom (hasKey $fields "f:headroomPercent") -}}
    {{- if eq .operation "Apply" }}{{ $isApplied = true }}{{ else }}{{ $patched = $fields }}{{ end -}}
  {{- end -}}
{{- end -}}

{{- /* Earlier charts stated a headroom. Dropping it must not take along one set with kubectl. */ -}}
{{- $headroom := dig "spec" "headroomPercent" 0 $live -}}
{{- if and $headroom (not $ownsHeadroom) (not (hasKey $spec "headroomPercent")) -}}
{{- $_ := set $spec "headroomPercent" $headroom -}}
{{- end -}}

{{- /*
Helm 3 sends the difference between its last manifest and this one. For an object that it adopts,
it takes the first copy in this manifest as the last one, and so would send nothing. So that one
upgrade states the FogMarket twice, first without the fields that change. The fields to remove are
stated as null, as that first copy is also what the next upgrade compares with. A rollback to this
upgrade would apply both copies, so a hook then replaces the result.
*/ -}}
{{- $annotations := dig "metadata" "annotations" dict $live -}}
{{- $hook := get $annotations "helm.sh/hook" -}}
{{- $isAdopting := and $hook (or (hasKey $annotations "fogmarket.io/made-by-hook") (eq .Release.Revision 2)) -}}
{{- $stated := deepCopy $spec -}}
{{- if not $isApplied -}}
  {{- include "fogmarket.addNulls" (dict "fields" $patched "spec" $stated) -}}
  {{- if $isAdopting -}}
    {{- $unchanged := dict -}}
    {{- range $key, $value := $spec -}}
      {{- if eq (toJson $value) (toJson (get $live.spec $key)) }}{{ $_ := set $unchanged $key $value }}{{ end -}}
    {{- end }}
---
{{ include "fogmarket.market" (dict "root" . "spec" $unchanged "mark" true) }}
---
{{ include "fogmarket.market" (dict "root" . "spec" $spec "mark" true "hook" "post-rollback") }}
  {{- end -}}
{{- end }}
---
{{ include "fogmarket.market" (dict "root" . "spec" $stated "mark" $isHook "hook" (ternary "post-install,post-upgrade,post-rollback" "" $isHook)) }}

{{- /* Takes the root context, the spec, whether a hook has made the object, and its hook if any. */ -}}
{{- define "fogmarket.market" -}}
apiVersion: fogmarket.io/v1alpha1
kind: FogMarket
metadata:
  name: default
  labels: {{- include "fogmarket.labels" .root | nindent 4 }}
  annotations:
    meta.helm.sh/release-name: {{ .root.Release.Name | quote }}
    meta.helm.sh/release-namespace: {{ .root.Release.Namespace | quote }}
    helm.sh/resource-policy: keep
    {{- if .mark }}
    fogmarket.io/made-by-hook: "true"
    {{- end }}
    {{- with .hook }}
    helm.sh/hook: {{ . }}
    {{- end }}
spec: {{- toYaml .spec | nindent 2 }}
{{- end }}

{{- /* Takes managed fields and a spec, and sets to null in the spec each field that it lacks. */ -}}
{{- define "fogmarket.addNulls" -}}
{{- $spec := .spec -}}
{{- range $field, $inner := omit .fields "." -}}
  {{- $key := trimPrefix "f:" $field -}}
  {{- if not (hasKey $spec $key) -}}
    {{- $_ := set $spec $key nil -}}
  {{- else if kindIs "map" (get $spec $key) -}}
    {{- include "fogmarket.addNulls" (dict "fields" $inner "spec" (get $spec $key)) -}}
  {{- end -}}
{{- end -}}
{{- end }}
