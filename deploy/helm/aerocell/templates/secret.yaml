{{- if not .Values.secret.existing }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "aerocell.name" (dict "root" . "app" "access") }}
stringData:
  token: {{ required "set secret.token, or secret.existing" .Values.secret.token | quote }}
  redis-url: {{ required "set secret.redisUrl, or secret.existing" .Values.secret.redisUrl | quote }}
  read-token: {{ .Values.secret.readToken | quote }}
{{- end }}
