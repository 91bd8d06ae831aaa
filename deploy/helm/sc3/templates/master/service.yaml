# For clients. It leaves out the metrics port, which has no authentication.
apiVersion: v1
kind: Service
metadata:
  {{- include "sc3.metadata" (dict "root" . "name" (include "sc3.prefix" .)) | nindent 2 }}
spec:
  type: {{ .Values.master.service.type }}
  {{- if ne .Values.master.service.type "ClusterIP" }}
  externalTrafficPolicy: {{ include "sc3.externalTrafficPolicy" . }}
  {{- end }}
  selector:
    {{- include "sc3.selector" (dict "root" . "role" "master") | nindent 4 }}
  ports:
    - name: grpc
      port: {{ .Values.master.service.port }}
      targetPort: grpc
      appProtocol: grpc
