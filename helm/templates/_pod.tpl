{{/* What all pods have in common. Takes the root, and the values of the component whose nodes to use. */}}
{{- define "auxstage.pod" -}}
{{- $values := (first .).Values -}}
# A service named auxstage would otherwise set AUXSTAGE_PORT to a URL.
enableServiceLinks: false
automountServiceAccountToken: false
securityContext: {{- toYaml $values.podSecurityContext | nindent 2 }}
{{- with $values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- $placement := pick (last .) "nodeSelector" "tolerations" "affinity" }}
{{- range $key, $value := pick $values "serviceAccountName" "priorityClassName" | merge $placement }}
{{- with $value }}
{{ $key }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}

{{/* What all containers have in common. This and the next template take the root and a component. */}}
{{- define "auxstage.container" -}}
{{- $root := first . -}}
{{- $values := $root.Values -}}
{{- with $values.image -}}
{{- $tag := print ":" (.tag | default $root.Chart.AppVersion) -}}
image: {{ print .repository (empty .digest | ternary $tag (print "@" .digest)) | quote }}
imagePullPolicy: {{ .pullPolicy }}
{{- end }}
securityContext: {{- toYaml $values.securityContext | nindent 2 }}
resources: {{- toYaml (get $values (last .)).resources | nindent 2 }}
env: {{- include "auxstage.environment" . | nindent 2 }}
{{- with $values.envFrom }}
envFrom: {{- toYaml . | nindent 2 }}
{{- end }}
volumeMounts:
  - {name: data, mountPath: /data}
  - {name: tmp, mountPath: /tmp}
  {{- if include "auxstage.files" $root }}
  - {name: files, mountPath: /etc/auxstage, readOnly: true}
  {{- end }}
  {{- if and (include "auxstage.signsOn" .) $values.oidc.authority.configMap }}
  - {name: oidc-authority, mountPath: /etc/auxstage-oidc, readOnly: true}
  {{- end }}
  {{- with $values.volumeMounts }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{- define "auxstage.volumes" -}}
{{- $root := first . -}}
{{- $component := last . -}}
{{- $own := get $root.Values $component -}}
- name: data
  {{- if eq $component "migration" }}
  emptyDir: {sizeLimit: 1Gi}
  {{- else if eq $component "single" }}
  persistentVolumeClaim:
    claimName: {{ $own.volume.existingClaim | default (print (include "auxstage.name" $root) "-data") | quote }}
  {{- else if $own.scratch.storageClass }}
  ephemeral:
    volumeClaimTemplate:
      spec:
        accessModes: [ReadWriteOnce]
        storageClassName: {{ quote $own.scratch.storageClass }}
        resources:
          requests: {storage: {{ $own.scratch.size }}}
  {{- else }}
  emptyDir: {sizeLimit: {{ $own.scratch.size }}}
  {{- end }}
- name: tmp
  emptyDir: {sizeLimit: 2Gi}
{{- with include "auxstage.filesVolume" (list $root (eq $component "migration" | ternary "migration" "files")) }}
{{ . }}
{{- end }}
{{- if and (include "auxstage.signsOn" .) $root.Values.oidc.authority.configMap }}
- name: oidc-authority
  configMap:
    name: {{ quote $root.Values.oidc.authority.configMap }}
    items: [{key: {{ quote $root.Values.oidc.authority.key }}, path: ca.crt}]
{{- end }}
{{- with $root.Values.volumes }}
{{ toYaml . }}
{{- end }}
{{- end }}
