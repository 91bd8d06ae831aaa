{{- if include "sc3.joining" . }}
{{- $service := .Values.joining.service | default dict -}}
# For joined workers. It is apart from the clients' Service, so that it alone need be exposed.
apiVersion: v1
kind: Service
metadata:
  {{- include "sc3.metadata" (dict "root" . "name" (printf "%s-join" (include "sc3.prefix" .))) | nindent 2 }}
spec:
  type: {{ $service.type | default "LoadBalancer" }}
  {{- if ne ($service.type | default "") "ClusterIP" }}
  # The network policy and the master's rate limit both need the worker's own address.
  externalTrafficPolicy: Local
  {{- end }}
  selector:
    {{- include "sc3.selector" (dict "root" . "role" "master") | nindent 4 }}
  ports:
    - name: join
      port: {{ $service.port | default 7703 }}
      targetPort: join
      {{- if eq ($service.type | default "") "NodePort" }}
      nodePort: {{ $service.nodePort | default 30703 }}
      {{- end }}
{{- end }}
