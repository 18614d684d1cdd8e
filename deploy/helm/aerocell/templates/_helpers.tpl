{{- define "aerocell.name" -}}
{{ .root.Release.Name | trunc 45 | trimSuffix "-" }}-{{ .app }}
{{- end }}

{{- define "aerocell.labels" -}}
app.kubernetes.io/name: aerocell
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
app.kubernetes.io/component: {{ .app }}
{{- end }}

{{/* The pod of either app. Takes root, app, values and ports. */}}
{{- define "aerocell.pod" -}}
{{- $all := .root.Values -}}
{{- $scheme := ternary "HTTPS" "HTTP" (ne $all.tls.secret "") -}}
{{- $secret := $all.secret.existing | default (include "aerocell.name" (dict "root" .root "app" "access")) -}}
metadata:
  labels: {{- include "aerocell.labels" . | nindent 4 }}
  annotations:
    checksum/secret: {{ toJson $all.secret | sha256sum | quote }}
spec:
  # Service links could define AEROCELL_* variables, which the apps would read as flags.
  enableServiceLinks: false
  automountServiceAccountToken: false
  imagePullSecrets:
    {{- range $all.image.pullSecrets }}
    - name: {{ if kindIs "string" . }}{{ quote . }}{{ else }}{{ quote .name }}{{ end }}
    {{- else }} []
    {{- end }}
  securityContext:
    runAsNonRoot: true
    runAsUser: 10001
    fsGroup: 10001
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: {{ .app }}
      image: "{{ $all.image.repository }}:{{ $all.image.tag | default .root.Chart.AppVersion }}"
      args: [{{ .app }}]
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      ports:
        {{- range $name, $port := .ports }}
        - {name: {{ $name }}, containerPort: {{ $port }}}
        {{- end }}
      env:
        {{- $env := dict "AEROCELL_HOST" "0.0.0.0" "AEROCELL_CALLBACK_HOST" (join "," $all.callbackHosts) }}
        {{- if $all.tls.secret }}
        {{- $_ := set $env "AEROCELL_TLS_CERT" "/tls/tls.crt" }}
        {{- $_ := set $env "AEROCELL_TLS_KEY" "/tls/tls.key" }}
        {{- if $all.tls.mutual }}
        {{- $_ := set $env "AEROCELL_TLS_CA" "/tls/ca.crt" }}
        {{- end }}
        {{- end }}
        {{- if eq .app "rapp" }}
        {{- $_ := set $env "AEROCELL_DATA_DIR" "/data" }}
        {{- end }}
        {{- range $name, $value := .values.env }}
        {{- $_ := set $env $name $value }}
        {{- end }}
        {{- range $name, $value := $env }}
        - {name: {{ $name }}, value: {{ $value | toString | quote }}}
        {{- end }}
        {{- range $key := list "token" "read-token" "redis-url" }}
        {{- $name := printf "AEROCELL_%s" ($key | upper | replace "-" "_") }}
        {{- if not (hasKey $env $name) }}
        - name: {{ $name }}
          valueFrom:
            secretKeyRef: {name: {{ $secret }}, key: {{ $key }}, optional: {{ eq $key "read-token" }}}
        {{- end }}
        {{- end }}
      startupProbe:
        httpGet: {path: /ric/v1/health/alive, port: http, scheme: {{ $scheme }}}
        periodSeconds: 2
        failureThreshold: 90
      livenessProbe:
        httpGet: {path: /ric/v1/health/alive, port: http, scheme: {{ $scheme }}}
        timeoutSeconds: 3
      readinessProbe:
        httpGet: {path: /ric/v1/health/ready, port: http, scheme: {{ $scheme }}}
        periodSeconds: 2
        timeoutSeconds: 2
      resources: {{ toJson .values.resources }}
      volumeMounts:
        {{- if $all.tls.secret }}
        - {name: tls, mountPath: /tls, readOnly: true}
        {{- end }}
        - {name: data, mountPath: /data}
  volumes:
    {{- if $all.tls.secret }}
    - {name: tls, secret: {secretName: {{ $all.tls.secret }}}}
    {{- end }}
    {{- if eq .app "rapp" }}
    - {name: data, persistentVolumeClaim: {claimName: {{ include "aerocell.name" . }}}}
    {{- else }}
    - {name: data, emptyDir: {}}
    {{- end }}
{{- end }}
