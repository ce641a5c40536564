{{- if eq .Values.profile "cluster" }}
{{- range $component := list "api" "worker" }}
{{- with (get $.Values $component).disruptionBudget }}
{{- if .enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "auxstage.metadata" (list $ $component) | nindent 2 }}
spec:
  maxUnavailable: {{ .maxUnavailable }}
  # While the database is down no pod is ready, and that must not hold up a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "auxstage.selector" (list $ $component) | nindent 6 }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}
