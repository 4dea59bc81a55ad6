apiVersion: v1
kind: Service
metadata:
  name: {{ include "tocsin.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "tocsin.labels" . | nindent 4 }}
spec:
  selector: {{- include "tocsin.selector" . | nindent 4 }}
  ports:
    - {name: http, port: {{ int .Values.config.http.port }}, targetPort: http}
---
# Gives each worker a name, by which Prometheus and the other workers reach it even while it recovers.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "tocsin.name" . }}-pods
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "tocsin.labels" . | nindent 4 }}
    app.kubernetes.io/component: pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "tocsin.selector" . | nindent 4 }}
  ports:
    - {name: http, port: {{ int .Values.config.http.port }}, targetPort: http}
