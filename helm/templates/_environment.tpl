{{/* Not empty if a component talks to an identity provider. Takes the root and a component. */}}
{{- define "auxstage.signsOn" -}}
{{- if has (last .) (list "api" "single") }}{{ ((first .).Values.oidc).issuer }}{{ end -}}
{{- end }}

{{/* The environment variables of a container. Takes the root and a component. */}}
{{- define "auxstage.environment" -}}
{{- $values := (first .).Values -}}
{{- $component := last . -}}

{{- $settings := dict "HOST" "0.0.0.0" "PORT" 8000 "DATA" "/data" "DRAIN" (printf "%ds" (int $values.drainSeconds)) -}}
{{- $secrets := dict -}}
{{- range $key, $path := dict "packs" "/etc/auxstage/packs" "sources" "/etc/auxstage/sources.toml" -}}
  {{- if get $values $key -}}
    {{- if hasKey $values.settings (upper $key) }}{{ fail (printf "settings.%s: would hide the value %s. Keep one." (upper $key) $key) }}{{ end -}}
    {{- $_ := set $settings (upper $key) $path -}}
  {{- end -}}
{{- end -}}
{{- if $values.token.secret }}{{ $_ := set $secrets "TOKEN" (list $values.token.secret $values.token.key) }}{{ end -}}

{{- if eq $values.profile "single" -}}
  {{- $_ := set $settings "WORKERS" $values.single.jobs -}}
{{- else -}}
  {{- $_ := required "token.secret: name the secret with the operator token, which all pods must share." $values.token.secret -}}
  {{- $_ = set $settings "WORKERS" (eq $component "worker" | ternary $values.worker.jobs 0) -}}
  {{- $_ = set $settings "DATABASE_CONNECTIONS" $values.database.connections -}}
  {{- $_ = set $secrets "DATABASE_URL" (list $values.database.secret $values.database.key) -}}
  {{- with $values.store -}}
    {{- $_ = set $settings "STORE_URL" (required "store.url: give s3://bucket/prefix, or set profile=single for one pod on a volume." .url) -}}
    {{- range $name, $value := dict "S3_ENDPOINT" .endpoint "S3_PUBLIC_ENDPOINT" .publicEndpoint "S3_REGION" .region -}}
      {{- if $value }}{{ $_ = set $settings $name $value }}{{ end -}}
    {{- end -}}
    {{- if .credentials.secret -}}
      {{- $_ = set $secrets "S3_ACCESS_KEY" (list .credentials.secret .credentials.accessKey) -}}
      {{- $_ = set $secrets "S3_SECRET_KEY" (list .credentials.secret .credentials.secretKey) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}

{{- if include "auxstage.signsOn" . -}}
  {{- with $values.oidc -}}
    {{- $_ := set $settings "OIDC_CLIENT_ID" (required "oidc.clientId: give the id of the console's client at the issuer." .clientId) -}}
    {{- range $name, $value := dict "OIDC_ISSUER" .issuer "OIDC_AUDIENCE" .audience "OIDC_ROLES_CLAIM" .rolesClaim "OIDC_ROLES" .roles -}}
      {{- if $value }}{{ $_ = set $settings $name $value }}{{ end -}}
    {{- end -}}
    {{- if .authority.configMap }}{{ $_ = set $settings "OIDC_CA_FILE" "/etc/auxstage-oidc/ca.crt" }}{{ end -}}
    {{- if .clientSecret.secret }}{{ $_ = set $secrets "OIDC_CLIENT_SECRET" (list .clientSecret.secret .clientSecret.key) }}{{ end -}}
  {{- end -}}
{{- end -}}

{{- range $name, $value := $values.settings -}}
  {{- if or (hasPrefix "AUXSTAGE_" $name) (not (regexMatch "^[A-Z][A-Z0-9_]*$" $name)) -}}
    {{- fail (printf "settings.%s: write the variable's name in capitals and without AUXSTAGE_, such as MET_LEVELS." $name) -}}
  {{- end -}}
  {{- if regexMatch "^(PORT|DATA|DRAIN|WORKERS|TOKEN|DATABASE_(URL|CONNECTIONS)|STORE_URL|S3_(.*ENDPOINT|REGION|.*_KEY)|OIDC_(ISSUER|CLIENT_.*|AUDIENCE|ROLES.*|CA_FILE))$" $name -}}
    {{- fail (printf "settings.%s: the chart sets this from its other values. Remove it; `helm show values` lists them." $name) -}}
  {{- end -}}
  {{- if not (kindIs "invalid" $value) }}{{ $_ := set $settings $name $value }}{{ end -}}
{{- end -}}

{{- $variables := dict -}}
{{- range $name, $value := dict "HOME" "/tmp" "TMPDIR" "/tmp" "FORWARDED_ALLOW_IPS" $values.trustedProxies -}}
  {{- $_ := set $variables $name (dict "name" $name "value" $value) -}}
{{- end -}}
{{- range $name, $value := $settings -}}
  {{- /* toString would give a large number an exponent, and Kubernetes would expand $(NAME). */ -}}
  {{- $text := kindIs "string" $value | ternary (toString $value) (toJson $value) | replace "$" "$$" -}}
  {{- $name = print "AUXSTAGE_" $name -}}
  {{- $_ := set $variables $name (dict "name" $name "value" $text) -}}
{{- end -}}
{{- range $name, $place := $secrets -}}
  {{- $source := dict "secretKeyRef" (dict "name" (first $place) "key" (last $place)) -}}
  {{- $name = print "AUXSTAGE_" $name -}}
  {{- $_ := set $variables $name (dict "name" $name "valueFrom" $source) -}}
{{- end -}}

{{- /* The variables in `env` replace the chart's, and keep their order, so that one can refer to another. */ -}}
{{- range $values.env }}{{ $_ := unset $variables .name }}{{ end -}}
{{- $listed := list -}}
{{- range $variables }}{{ $listed = append $listed . }}{{ end -}}
{{- concat $listed $values.env | toYaml -}}
{{- end }}
