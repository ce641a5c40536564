{{- /* Bodies of any size stream through, since the service has its own limit. /resolve may wait for 3 h. */}}
{{- define "auxstage.ingress.ingress-nginx" -}}
nginx.ingress.kubernetes.io/proxy-body-size: "0"
nginx.ingress.kubernetes.io/proxy-request-buffering: "off"
nginx.ingress.kubernetes.io/proxy-buffering: "off"
nginx.ingress.kubernetes.io/proxy-read-timeout: "11100"
nginx.ingress.kubernetes.io/proxy-send-timeout: "600"
{{- end }}

{{- define "auxstage.ingress.f5-nginx" -}}
nginx.org/client-max-body-size: "0"
nginx.org/proxy-buffering: "False"
nginx.org/proxy-read-timeout: 11100s
nginx.org/proxy-send-timeout: 600s
{{- end }}

{{- define "auxstage.ingress.other" }}{{ end }}

{{- with .Values.ingress }}
{{- if .enabled }}
{{- $host := required "ingress.host: give the name by which clients reach the service." .host }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ include "auxstage.name" $ }}
  namespace: {{ quote $.Release.Namespace }}
  labels: {{- include "auxstage.labels" (list $ "ingress") | nindent 4 }}
  {{- with mergeOverwrite (include (print "auxstage.ingress." .controller) $ | fromYaml) .annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .tlsSecret }}
  tls:
    - hosts: [{{ quote $host }}]
      secretName: {{ quote . }}
  {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: {{ include "auxstage.name" $ }}
                port: {name: http}
{{- end }}
{{- end }}
