{{- $part := dict "root" . "role" "master" }}
{{- $args := list "--data-dir=/var/lib/sc3/data" (printf "--max-stored=%s" .Values.master.storage.size) }}
{{- $args = append $args (printf "--verifier=k8s:%s/%s" .Release.Namespace (include "sc3.name" (dict "root" . "role" "verifier"))) }}
{{- $joining := include "sc3.joining" . }}
{{- if $joining }}
{{- $address := required "joining.enabled needs joining.address, the HOST:PORT that devices will dial" .Values.joining.address }}
{{- $args = concat $args (list "--join-listen=[::]:7703" (printf "--join-address=%s" $address)) }}
{{- end }}
{{- if .Values.worker.enabled }}
{{- $args = append $args (printf "--worker=k8s:%s/%s" .Release.Namespace (include "sc3.name" (dict "root" . "role" "worker"))) }}
{{- else if not (or .Values.pools $joining) }}
{{- fail "there would be no workers: set worker.enabled or joining.enabled, or add one of pools" }}
{{- end }}
{{- range $pool, $_ := .Values.pools }}
{{- $args = append $args (printf "--worker=k8s:%s/%s" $.Release.Namespace (include "sc3.name" (dict "root" $ "pool" $pool))) }}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "sc3.metadata" $part | nindent 2 }}
spec:
  replicas: 1
  strategy:
    type: Recreate # two masters must never share the volume
  selector:
    matchLabels:
      {{- include "sc3.selector" $part | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "sc3.selector" $part | nindent 8 }}
    spec:
      serviceAccountName: {{ include "sc3.name" $part }}
      {{- include "sc3.onTrustedNodes" . | nindent 6 }}
      {{- include "sc3.pod" $part | nindent 6 }}
        - name: data
          persistentVolumeClaim:
            claimName: {{ .Values.master.storage.existingClaim | default (include "sc3.name" $part) | quote }}
        {{- if $joining }}
        - name: sockets # each joined worker's connection begins with one
          emptyDir: { medium: Memory, sizeLimit: 1Mi }
        {{- end }}
      containers:
        - {{ include "sc3.serviceContainer" (merge (dict "args" $args "joining" $joining "resources" .Values.master.resources) $part) | indent 10 | trim }}
            - name: data
              mountPath: /var/lib/sc3
            {{- if $joining }}
            - name: sockets
              mountPath: /run/sc3
            {{- end }}
