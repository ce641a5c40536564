{{/* The name of the release's objects, short enough for the longest suffix.
It contains "auxstage", because the alerts expect that in the name of a scrape job. */}}
{{- define "auxstage.name" -}}
{{- $name := .Release.Name | replace "." "-" -}}
{{- if not (and (contains "auxstage" $name) (regexMatch "^[a-z]" $name)) -}}
{{- $name = print "auxstage-" $name -}}
{{- end -}}
{{- if gt (len $name) 53 -}}
{{- $name = print (trunc 44 $name) "-" (sha256sum $name | trunc 8) -}}
{{- end -}}
{{- $name -}}
{{- end }}

{{/* The component that answers requests. */}}
{{- define "auxstage.front" -}}
{{ eq .Values.profile "single" | ternary "single" "api" }}
{{- end }}

{{/* The components that are deployed, with spaces between them. */}}
{{- define "auxstage.components" -}}
{{ eq .Values.profile "single" | ternary "single" "api worker" }}
{{- end }}

{{/* The labels that select a component's pods. This and the next two templates take the root and a component. */}}
{{- define "auxstage.selector" -}}
app.kubernetes.io/name: auxstage
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "auxstage.labels" -}}
{{ include "auxstage.selector" . }}
{{- with first . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ print .Chart.Name "-" .Chart.Version | replace "+" "_" }}
{{- end }}
{{- end }}

{{- define "auxstage.metadata" -}}
name: {{ include "auxstage.name" (first .) }}-{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels: {{- include "auxstage.labels" . | nindent 2 }}
{{- end }}
