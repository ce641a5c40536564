{{- with .Values.monitoring.serviceMonitor }}
{{- if .enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "auxstage.name" $ }}
  namespace: {{ quote $.Release.Namespace }}
  labels: {{- mergeOverwrite (include "auxstage.labels" (list $ "monitoring") | fromYaml) $.Values.monitoring.labels | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "auxstage.selector" (list $ (include "auxstage.front" $)) | nindent 6 }}
  endpoints:
    - port: http
      path: /metrics
      interval: {{ .interval }}
      scrapeTimeout: {{ .timeout }}
      authorization:
        type: Bearer
        credentials: {name: {{ quote .token.secret }}, key: {{ quote .token.key }}}
{{- end }}
{{- end }}
