{{- /*
Helm cannot create an object along with its CRD, so the first FogMarket comes by a hook. Helm
replaces a hook's object by deleting it; so from then on the release adopts it, and edits it in place.
*/ -}}
apiVersion: fogmarket.io/v1alpha1
kind: FogMarket
metadata:
  name: default
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
  annotations:
    meta.helm.sh/release-name: {{ .Release.Name | quote }}
    meta.helm.sh/release-namespace: {{ .Release.Namespace | quote }}
    helm.sh/resource-policy: keep
    {{- $isServed := .Capabilities.APIVersions.Has "fogmarket.io/v1alpha1/FogMarket" }}
    {{- if and (not $isServed) (ne (toString .Values.marketHook) "false") }}
    helm.sh/hook: post-install,post-upgrade,post-rollback
    {{- end }}
spec: {{- toYaml (.Values.market | default dict) | nindent 2 }}
