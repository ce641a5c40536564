{{- /* A hook runs before the release's own objects are made or changed, so it can use none of them. */}}
{{- $it := list . "migration" }}
{{- $isCluster := eq .Values.profile "cluster" }}
{{- if or $isCluster .Values.packs }}
{{- with include "auxstage.files" . }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "auxstage.metadata" $it | nindent 2 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-weight: "-1"
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
data: {{- . | nindent 2 }}
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "auxstage.metadata" $it | nindent 2 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 1
  activeDeadlineSeconds: {{ int .Values.migration.deadlineSeconds }}
  template:
    metadata:
      labels: {{- merge (include "auxstage.labels" $it | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "auxstage.pod" (list . (include "auxstage.front" . | get .Values)) | nindent 6 }}
      restartPolicy: Never
      {{- /* The packs come first, so that a mistake in them leaves the database as it is. */}}
      {{- if .Values.packs }}
      {{ $isCluster | ternary "initContainers" "containers" }}:
        - name: check-packs
          command: [auxstage, missions, check]
          {{- include "auxstage.container" $it | nindent 10 }}
      {{- end }}
      {{- if $isCluster }}
      containers:
        - name: migrate
          command: [auxstage, migrate]
          {{- include "auxstage.container" $it | nindent 10 }}
      {{- end }}
      volumes: {{- include "auxstage.volumes" $it | nindent 8 }}
{{- end }}
