{{- range $component := include "auxstage.components" . | splitList " " }}
{{- $it := list $ $component }}
{{- $own := get $.Values $component }}
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "auxstage.metadata" $it | nindent 2 }}
spec:
  {{- if eq $component "single" }}
  replicas: 1
  # One process owns the data folder at a time.
  strategy: {type: Recreate}
  {{- else }}
  {{- if not $own.autoscaling.enabled }}
  replicas: {{ $own.replicas }}
  {{- end }}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  {{- end }}
  selector:
    matchLabels: {{- include "auxstage.selector" $it | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "auxstage.labels" $it | fromYaml) $.Values.podLabels | toYaml | nindent 8 }}
      annotations:
        # Packs and sources are read at the start, so a change must replace the pods.
        checksum/files: {{ include "auxstage.files" $ | sha256sum | quote }}
        {{- with $.Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- include "auxstage.pod" (list $ $own) | nindent 6 }}
      # Requests drain first, and then jobs.
      terminationGracePeriodSeconds: {{ mul 2 $.Values.drainSeconds | add 20 }}
      {{- if ne $component "single" }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "auxstage.selector" $it | nindent 14 }}
      {{- end }}
      containers:
        - name: auxstage
          # With --json the greeting is one line of the log, like all others.
          command: [auxstage, {{ eq $component "worker" | ternary "worker" "serve" }}, --json]
          {{- include "auxstage.container" $it | nindent 10 }}
          ports:
            - {name: http, containerPort: 8000}
          {{- range $probe, $path := dict "startup" "/healthz" "liveness" "/healthz" "readiness" "/readyz" }}
          {{ $probe }}Probe:
            httpGet: {path: {{ $path }}, port: http}
            {{- get $.Values.probes $probe | toYaml | nindent 12 }}
          {{- end }}
          {{- if ne $component "worker" }}
          # Requests still come until every proxy has heard that the pod is leaving.
          lifecycle:
            preStop:
              exec: {command: [sleep, "5"]}
          {{- end }}
      volumes: {{- include "auxstage.volumes" $it | nindent 8 }}
{{- end }}
