{{- range $app, $ports := dict "xapp" (dict "http" 8080 "e2" 36421) "rapp" (dict "http" 8081) }}
{{- $values := index $.Values $app }}
{{- $own := dict "root" $ "app" $app "values" $values "ports" $ports }}
{{- if $values.enabled }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "aerocell.name" $own }}
  labels: {{- include "aerocell.labels" $own | nindent 4 }}
spec:
  {{- if eq $app "xapp" }}
  replicas: {{ $values.replicas }}
  {{- else }}
  replicas: 1  # one rApp owns the maps
  strategy: {type: Recreate}
  {{- end }}
  selector:
    matchLabels: {{- include "aerocell.labels" $own | nindent 6 }}
  template: {{- include "aerocell.pod" $own | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "aerocell.name" $own }}
  labels: {{- include "aerocell.labels" $own | nindent 4 }}
spec:
  selector: {{- include "aerocell.labels" $own | nindent 4 }}
  ports:
    {{- range $name, $port := $ports }}
    - {name: {{ $name }}, port: {{ $port }}, targetPort: {{ $name }}}
    {{- end }}
{{- if eq $app "rapp" }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ include "aerocell.name" $own }}
  annotations:
    helm.sh/resource-policy: keep
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: {{ $values.storage }}}
{{- end }}
{{- end }}
{{- end }}
