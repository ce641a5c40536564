{{- if .Values.monitoring.alerts.enabled }}
{{- $name := include "auxstage.name" . }}
{{- /* Each selector is narrowed to this release, so that two releases do not raise each other's alerts. */}}
{{- $scope := printf "job=%q, namespace=%q" $name .Release.Namespace }}
{{- $rules := list }}
{{- $unknown := .Values.monitoring.alerts.without }}
{{- range (first (.Files.Get "alerts.yaml" | fromYaml).groups).rules }}
  {{- $unknown = without $unknown .alert }}
  {{- $expr := regexReplaceAll `(auxstage_\w+)\{` .expr (printf "${1}{%s, " $scope) }}
  {{- $expr = regexReplaceAll `(auxstage_\w+)([^\w{]|$)` $expr (printf "${1}{%s}${2}" $scope) }}
  {{- $expr = replace `job=~".*auxstage.*"` $scope $expr }}
  {{- if not (has .alert $.Values.monitoring.alerts.without) }}
    {{- $rules = append $rules (set . "expr" $expr) }}
  {{- end }}
{{- end }}
{{- with $unknown }}
  {{- fail (printf "monitoring.alerts.without: there is no alert %s. The chart's alerts.yaml has their names." (first .)) }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- mergeOverwrite (include "auxstage.labels" (list . "monitoring") | fromYaml) .Values.monitoring.labels | toYaml | nindent 4 }}
spec:
  groups:
    - name: auxstage
      rules: {{- toYaml $rules | nindent 8 }}
{{- end }}
