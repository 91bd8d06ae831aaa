{{/*
A Service that exists for its EndpointSlices, which the master and Prometheus read. Kubernetes
copies its labels to them, and that is how the master learns a worker's pool: from an object that
no node can write.
*/}}
{{- define "sc3.headlessService" -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "sc3.metadata" . | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "sc3.selector" . | nindent 4 }}
  ports:
    - name: grpc
      port: {{ include "sc3.port" . }}
      targetPort: grpc
    - name: metrics
      port: 9700
      targetPort: metrics
{{- end }}

{{/* An ingress rule. An empty `from` would admit everyone, so no peers means no rule. */}}
{{- define "sc3.admitPrometheus" -}}
{{- with .Values.networkPolicy.prometheus -}}
- ports:
    - port: 9700
  from:
    {{- toYaml . | nindent 4 }}
{{- end }}
{{- end }}

{{/* The policy of workers and of verifiers. */}}
{{- define "sc3.serveOnlyTheMaster" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "sc3.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "sc3.roleSelector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - port: {{ include "sc3.port" . }}
      from:
        - podSelector:
            matchLabels:
              {{- include "sc3.roleSelector" (dict "root" .root "role" "master") | nindent 14 }}
    {{- include "sc3.admitPrometheus" .root | nindent 4 }}
{{- end }}

{{/*
Under Cluster, a node replaces the caller's address with its own, which the network policy then
rejects. The value is absent after `helm upgrade --reuse-values` from a release that lacked it.
*/}}
{{- define "sc3.externalTrafficPolicy" -}}
{{ .Values.master.service.externalTrafficPolicy | default (ternary "Local" "Cluster" .Values.networkPolicy.enabled) }}
{{- end }}

{{/* Not empty if workers may join. Any of `joining` may be absent after `--reuse-values`. */}}
{{- define "sc3.joining" -}}
{{- if (.Values.joining | default dict).enabled }}true{{ end -}}
{{- end }}

{{- define "sc3.admitJoiningWorkers" -}}
{{- if include "sc3.joining" . -}}
{{- $anyone := list (dict "ipBlock" (dict "cidr" "0.0.0.0/0")) (dict "ipBlock" (dict "cidr" "::/0")) -}}
{{- with dig "from" $anyone .Values.joining -}}
- ports:
    - port: 7703
  from:
    {{- toYaml . | nindent 4 }}
{{- end }}
{{- end }}
{{- end }}
