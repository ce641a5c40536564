{{- with .Values.single.volume }}
{{- if and (eq $.Values.profile "single") (not .existingClaim) }}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- include "auxstage.metadata" (list $ "data") | nindent 2 }}
  annotations:
    # It holds the only copy of the catalog, so it outlives the release.
    helm.sh/resource-policy: keep
spec:
  accessModes: [ReadWriteOnce]
  {{- with .storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: {storage: {{ .size }}}
{{- end }}
{{- end }}
