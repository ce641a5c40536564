{{- with include "auxstage.files" . }}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "auxstage.metadata" (list $ "files") | nindent 2 }}
data: {{- . | nindent 2 }}
{{- end }}
