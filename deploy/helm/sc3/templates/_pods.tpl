{{/* What every pod's spec holds. It ends in `volumes`, so that a caller can add one. */}}
{{- define "sc3.pod" -}}
automountServiceAccountToken: {{ eq .role "master" }}
{{- /* Service links would add variables that begin with SC3_, as the settings do. */}}
enableServiceLinks: false
{{- /* A service drains for up to 20 s. */}}
terminationGracePeriodSeconds: 30
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault
{{- with .root.Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ . | quote }}
  {{- end }}
{{- end }}
volumes:
  - name: credentials
    secret:
      secretName: {{ include "sc3.secretName" . | quote }}
      defaultMode: 288 # 0440
{{- end }}

{{- define "sc3.onTrustedNodes" -}}
affinity:
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms:
        - matchExpressions:
            {{- toYaml .Values.trustedNodes.matchExpressions | nindent 12 }}
tolerations:
  {{- toYaml .Values.trustedNodes.tolerations | nindent 2 }}
{{- end }}

{{/* What every container holds. It ends in `volumeMounts`, so that a caller can add one. */}}
{{- define "sc3.container" -}}
{{- $image := .root.Values.image -}}
name: {{ .role }}
image: {{ printf "%s:%s" $image.repository ($image.tag | default .root.Chart.AppVersion) | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
resources:
  {{- toYaml .resources | nindent 2 }}
env:
  - name: SC3_LOG_LEVEL
    value: {{ .root.Values.logLevel }}
  {{- if .joining }}
  - name: TMPDIR
    value: /run/sc3
  {{- end }}
volumeMounts:
  - name: credentials
    mountPath: /etc/sc3/tls
    readOnly: true
{{- end }}

{{/* The container of a service. The part also carries "resources", and perhaps "args" and "joining". */}}
{{- define "sc3.serviceContainer" -}}
args:
  - {{ .role }}
  - --listen=[::]:{{ include "sc3.port" . }}
  - --metrics-listen=[::]:9700
  - --credentials=/etc/sc3/tls
  {{- range .args }}
  - {{ . | quote }}
  {{- end }}
ports:
  - name: grpc
    containerPort: {{ include "sc3.port" . }}
  - name: metrics
    containerPort: 9700
  {{- if .joining }}
  - name: join
    containerPort: 7703
  {{- end }}
{{- /* The kubelet's gRPC probes cannot speak TLS, so these use the metrics port. */}}
startupProbe:
  httpGet: { path: /healthz, port: metrics }
  periodSeconds: 2
  timeoutSeconds: 2
  failureThreshold: 150
readinessProbe:
  httpGet: { path: /readyz, port: metrics }
  periodSeconds: 5
  timeoutSeconds: 5
livenessProbe:
  httpGet: { path: /healthz, port: metrics }
  periodSeconds: 10
  timeoutSeconds: 10
  failureThreshold: 6
{{ include "sc3.container" . }}
{{- end }}

{{/* The pod spec of a worker. The part carries "settings": `worker`, or one of `pools`. */}}
{{- define "sc3.workerPod" -}}
{{- $args := list }}
{{- range .settings.faults }}{{ $args = append $args (printf "--fault=%s" .) }}{{ end }}
{{- $resources := mergeOverwrite (deepCopy .root.Values.worker.resources) (.settings.resources | default dict) -}}
{{ include "sc3.pod" . }}
{{- with .settings.nodeSelector }}
nodeSelector:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- with .settings.tolerations }}
tolerations:
  {{- toYaml . | nindent 2 }}
{{- end }}
containers:
  - {{ include "sc3.serviceContainer" (dict "root" .root "role" "worker" "args" $args "resources" $resources) | indent 4 | trim }}
{{- end }}
