{{- if .Values.networkPolicy.enabled }}
{{- $part := dict "root" . "role" "master" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "sc3.metadata" $part | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "sc3.roleSelector" $part | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - port: {{ include "sc3.port" $part }}
      from:
        - podSelector:
            matchLabels:
              {{- include "sc3.roleSelector" (dict "root" . "role" "client") | nindent 14 }}
        {{- with .Values.networkPolicy.clients }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    {{- include "sc3.admitPrometheus" . | nindent 4 }}
    {{- include "sc3.admitJoiningWorkers" . | nindent 4 }}
  egress:
    {{- range $role := list "worker" "verifier" }}
    {{- $peer := dict "root" $ "role" $role }}
    - ports:
        - port: {{ include "sc3.port" $peer }}
      to:
        - podSelector:
            matchLabels:
              {{- include "sc3.roleSelector" $peer | nindent 14 }}
    {{- end }}
    # No selector can name the API server, so only its ports are given.
    - ports:
        {{- range .Values.networkPolicy.apiServerPorts }}
        - port: {{ . }}
        {{- end }}
{{- end }}
