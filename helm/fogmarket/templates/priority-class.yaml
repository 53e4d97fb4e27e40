apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: {{ include "fogmarket.sizedClass" . }}
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
description: Sized pods fill what is free, so they give way to ordinary pods and displace none.
value: {{ .Values.sizedPods.priority | int }}
preemptionPolicy: Never
---
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: fogmarket-system
  labels: {{- include "fogmarket.labels" . | nindent 4 }}
description: The operator and its scheduler, without which no team is held to its share.
value: 1000000000
