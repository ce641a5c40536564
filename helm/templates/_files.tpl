{{/* The packs and sources, as the data of a ConfigMap. */}}
{{- define "auxstage.files" -}}
{{- $files := dict -}}
{{- range $name, $text := .Values.packs -}}
  {{- $key := printf "packs.%s.toml" (trimSuffix ".toml" $name) -}}
  {{- if hasKey $files $key }}{{ fail (printf "packs.%s: is given with and without .toml. Keep one." $name) }}{{ end -}}
  {{- $_ := set $files $key $text -}}
{{- end -}}
{{- with .Values.sources }}{{ $_ := set $files "sources.toml" . }}{{ end -}}
{{- with $files }}{{ toYaml . }}{{ end -}}
{{- end }}

{{/* The volume with the packs and sources. Takes the root and the last part of the ConfigMap's name. */}}
{{- define "auxstage.filesVolume" -}}
{{- with include "auxstage.files" (first .) -}}
- name: files
  configMap:
    name: {{ include "auxstage.name" (first $) }}-{{ last $ }}
    items:
      {{- range $key, $_ := fromYaml . }}
      - key: {{ $key }}
        path: {{ regexReplaceAll "^packs\\." $key "packs/" }}
      {{- end }}
{{- end }}
{{- end }}
