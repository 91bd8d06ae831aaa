# Written by `python deploy/monitoring/generate.py`. Edit alerts.py there.
groups:
- name: sc3-service
  rules:
  - alert: SC3MasterDown
    expr: count by (namespace) (up{job=~"sc3-master|sc3-verifier|sc3-worker"}) unless on (namespace) (up{job="sc3-master"} == 1) or absent(up{job=~"sc3-master|sc3-verifier|sc3-worker"})
    for: 3m
    labels:
      severity: critical
    annotations:
      summary: Prometheus cannot reach the SC3 master
      description: 'Either no product can run, or nothing is watching: most other SC3 alerts are blind.'
      runbook: 'Describe the master''s pod: it needs a trusted node and its volume. If it is running, check monitoring.serviceMonitors and networkPolicy.prometheus in the chart''s values.'
  - alert: SC3ProductsFailing
    expr: sum by (namespace) (increase(sc3_master_products_total{job="sc3-master", outcome=~"unavailable|deadline|storage|internal"}[5m])) / sum by (namespace) (increase(sc3_master_products_total{job="sc3-master"}[5m])) > 0.05
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: SC3 products are failing
      description: '{{ $value | humanizePercentage }} of products time out or fail through no fault of the caller.'
      runbook: Read the cause in the master's product_failed log lines, and run `sc3 status`. If they time out, add capacity at the stage that takes longest on the dashboard.
  - alert: SC3ProductsQueueing
    expr: sum by (namespace) (sc3_master_products_in_flight{job="sc3-master"}) > 192
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: SC3 products arrive faster than they finish
      description: '{{ $value }} products are in flight. Past 256, the master refuses more.'
      runbook: Have clients send fewer products with more columns each, or add capacity at the stage that takes longest on the dashboard.
  - alert: SC3MasterErrors
    expr: sum by (namespace, reason) (increase(sc3_master_errors_total{job="sc3-master", reason=~"storage|internal"}[15m])) > 0
    for: 0m
    labels:
      severity: warning
    annotations:
      summary: The SC3 master has answered calls with {{ $labels.reason }} errors
      description: A storage error is a full disk or a damaged file. An internal error is a bug.
      runbook: Look for matrix_unusable and request_failed in the master's log. Put a damaged matrix again, free the disk, or report the traceback.
  - alert: SC3StorageNearlyFull
    expr: sum by (namespace) (sc3_master_stored_bytes{job="sc3-master"}) / sum by (namespace) (sc3_master_stored_limit_bytes{job="sc3-master"}) > 0.9
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: The SC3 master is running out of room for matrices
      description: Stored matrices take {{ $value | humanizePercentage }} of --max-stored.
      runbook: Make room with `sc3 list` and `sc3 delete`, or raise master.storage.size. A local-path volume cannot grow, so there also name it in master.storage.existingClaim.
  - alert: SC3CertificateExpiring
    expr: min by (namespace, job, instance) (sc3_master_certificate_expiry_timestamp_seconds{job="sc3-master"} or sc3_verifier_certificate_expiry_timestamp_seconds{job="sc3-verifier"} or sc3_worker_certificate_expiry_timestamp_seconds{job="sc3-worker"}) - time() < 14 * 86400
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: The certificate of {{ $labels.job }} at {{ $labels.instance }} is running out
      description: 'Time left: {{ $value | humanizeDuration }}. After that it makes no new connection.'
      runbook: 'Renew it, and the clients'' with it: run `sc3 certs` again, delete one generated Secret and run `helm upgrade`, or describe cert-manager''s Certificate.'
- name: sc3-workers
  rules:
  - alert: SC3NoUsableWorkers
    expr: sum by (namespace) (sc3_master_workers{job="sc3-master", state=~"ready|probation"}) == 0
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: SC3 has no usable worker
      description: Every worker is unreachable or in quarantine, or none was found. All products fail.
      runbook: '`sc3 status` gives the reason for each. If it lists none, check the workers'' pods, and the master''s log for errors of discovery.'
  - alert: SC3FleetShrank
    expr: 0 < sum by (namespace) (sc3_master_workers{job="sc3-master", state=~"ready|probation"}) / max_over_time((sum by (namespace) (sc3_master_workers{job="sc3-master", state=~"ready|probation"}))[1h:1m]) < 0.5
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: SC3 has lost more than half of its workers
      description: Only {{ $value | humanizePercentage }} as many workers are usable as at the last hour's peak.
      runbook: Kubernetes drops a dead node's worker from discovery, so compare `sc3 status` with `kubectl get nodes`. After a planned change this clears within the hour.
  - alert: SC3WorkerLying
    expr: sum by (namespace, worker) (increase(sc3_master_worker_attacks_total{job="sc3-master"}[15m])) > 0
    for: 0m
    labels:
      severity: warning
    annotations:
      summary: SC3 worker {{ $labels.worker }} has returned wrong results
      description: They were caught, and no client saw them. Chance never gets an honest worker blamed.
      runbook: Unless it was given --fault for a drill, the node is compromised or its hardware is failing. Take it out of the fleet, test its memory, and reinstall it.
  - alert: SC3WorkerQuarantined
    expr: sum by (namespace, worker) (increase(sc3_master_worker_quarantines_total{job="sc3-master"}[15m])) > 0 or sum by (namespace, worker) (sc3_master_worker_state{job="sc3-master", state="quarantined"}) > 0
    for: 0m
    labels:
      severity: warning
    annotations:
      summary: SC3 worker {{ $labels.worker }} was put in quarantine
      description: It was mostly wrong, or broke the protocol. It will return on probation.
      runbook: The master's quarantined log line gives the reason. Check that the worker runs the master's version, and otherwise treat the node as compromised.
  - alert: SC3WorkerUnreachable
    expr: sum by (namespace, worker) (sc3_master_worker_state{job="sc3-master", state="unreachable"}) > 0
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: The SC3 master cannot reach worker {{ $labels.worker }}
      description: Discovery lists it, but it takes no connection. Products go on without it.
      runbook: '`sc3 status` gives the cause. Check its certificate, its clock and the network.'
  - alert: SC3WorkerSilent
    expr: sum by (namespace, worker) (increase(sc3_master_worker_assigned_packets_total{job="sc3-master"}[15m])) > 0 and sum by (namespace, worker) (increase(sc3_master_worker_packets_total{job="sc3-master"}[15m])) == 0
    for: 15m
    labels:
      severity: info
    annotations:
      summary: SC3 worker {{ $labels.worker }} takes tasks and finishes none
      description: It is stuck, or so slow that every product ends before its first result.
      runbook: Check its node's load and its log for no_room. Restart it, or take it out.
- name: sc3-verifiers
  rules:
  - alert: SC3NoVerifiers
    expr: sum by (namespace) (sc3_master_verifiers{job="sc3-master", state="ready"}) == 0
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: SC3 has no verifier
      description: No result can be checked, so all products fail.
      runbook: Check the verifiers' pods, which need a trusted node, and the master's log for verifier_unreachable.
  - alert: SC3VerifiersBusy
    expr: avg by (namespace) (rate(sc3_verifier_busy_seconds_total{job="sc3-verifier"}[5m])) > 0.7
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: SC3 needs more verifiers
      description: The verifiers are busy {{ $value | humanizePercentage }} of the time, so checks queue.
      runbook: Raise verifier.replicas, or enable verifier.autoscaling. Give each its own core.
  - alert: SC3VerifierFailing
    expr: sum by (namespace, verifier) (increase(sc3_master_verifier_requests_total{job="sc3-master", outcome="failed"}[5m])) / sum by (namespace, verifier) (increase(sc3_master_verifier_requests_total{job="sc3-master"}[5m])) > 0.05
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: SC3 verifier {{ $labels.verifier }} is failing requests
      description: '{{ $value | humanizePercentage }} of requests to it fail or time out. Each is retried, which adds delay.'
      runbook: 'Check whether its pod is restarting or short of memory or CPU. Deleting the pod is safe: verifiers keep no state.'
