{{- $front := list . (include "auxstage.front" .) -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "auxstage.name" . }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "auxstage.labels" $front | nindent 4 }}
  {{- with .Values.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "auxstage.selector" $front | nindent 4 }}
  ports:
    - {name: http, port: {{ .Values.service.port }}, targetPort: http}
