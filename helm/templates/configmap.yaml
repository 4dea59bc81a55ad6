apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "tocsin.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "tocsin.labels" . | nindent 4 }}
data:
  tocsin.yaml: |
    {{- include "tocsin.config" . | nindent 4 }}
