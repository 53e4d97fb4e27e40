{{- /*
Helm cannot create an object along with its CRD, so the first FogMarket comes by a hook. Helm
replaces a hook's object by deleting it; so from then on the release adopts it, and edits it in place.
*/ -}}
{{- $spec := deepCopy (.Values.market | default dict) -}}
{{- $isServed := .Capabilities.APIVersions.Has "fogmarket.io/v1alpha1/FogMarket" -}}
{{- $live := dict -}}
{{- if $isServed }}{{ $live = lookup "fogmarket.io/v1alpha1" "FogMarket" "" "default" }}{{ end -}}
{{- $liveSpec := dig "spec" dict $live -}}
{{- $liveAnnotations := dig "metadata" "annotations" dict $live -}}
{{- $annotations := dict -}}
{{- if and (not $isServed) (ne (toString .Values.marketHook) "false") -}}
  {{- $_ := set $annotations "helm.sh/hook" "post-install,post-upgrade,post-rollback" -}}
{{- end -}}

{{- /* The fields that Helm has set, and whether it did so by server-side apply, as Helm 4 does. */ -}}
{{- $helmsFields := dict -}}
{{- $isApplied := false -}}
{{- range dig "metadata" "managedFields" list $live -}}
  {{- if hasPrefix "helm" .manager -}}
    {{- $helmsFields = merge $helmsFields (dig "fieldsV1" "f:spec" dict .) -}}
    {{- $isApplied = or $isApplied (eq .operation "Apply") -}}
  {{- end -}}
{{- end -}}

{{- /* Earlier charts stated a headroom. Dropping it must not take along one set with kubectl. */ -}}
{{- $isAdmins := or (not (hasKey $helmsFields "f:headroomPercent")) (hasKey $liveAnnotations "fogmarket.io/kept-headroom") -}}
{{- if and $liveSpec.headroomPercent $isAdmins (not $isApplied) (not (hasKey $spec "headroomPercent")) -}}
  {{- $_ := set $spec "headroomPercent" $liveSpec.headroomPercent -}}
  {{- $_ := set $annotations "fogmarket.io/kept-headroom" "true" -}}
{{- end }}
{{ include "fogmarket.market" (dict "root" . "spec" $spec "annotations" $annotations) }}

{{- /*
Helm 3 sends only the difference between two manifests, so it sends nothing to an object that it
adopts, then or later. The first upgrade that finds the hook's FogMarket different from the values
therefore replaces it, with the fields that others have set.
*/ -}}
{{- if and (hasKey $liveAnnotations "helm.sh/hook") (not (hasKey $liveAnnotations "fogmarket.io/adopted")) (not $isApplied) -}}
  {{- $crd := lookup "apiextensions.k8s.io/v1" "CustomResourceDefinition" "" "fogmarkets.fogmarket.io" -}}
  {{- $schema := (first $crd.spec.versions).schema.openAPIV3Schema.properties.spec.properties -}}
  {{- $wanted := deepCopy $spec -}}
  {{- range $key, $value := $liveSpec -}}
    {{- $isDefault := eq (toJson $value) (toJson (dig $key "default" nil $schema)) -}}
    {{- if and (not (hasKey $spec $key)) (or $isDefault (not (hasKey $helmsFields (print "f:" $key)))) -}}
      {{- $_ := set $wanted $key $value -}}
    {{- end -}}
  {{- end -}}
  {{- if ne (toJson $wanted) (toJson $liveSpec) }}
---
{{ include "fogmarket.market" (dict "root" . "spec" $wanted "annotations" (merge (dict "helm.sh/hook" "post-upgrade" "fogmarket.io/adopted" "true") $annotations)) }}
  {{- end -}}
{{- end -}}

{{- /* Takes the root context, the spec and further annotations. */ -}}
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
    {{- with .annotations }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec: {{- toYaml .spec | nindent 2 }}
{{- end }}
