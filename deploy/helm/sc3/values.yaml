# No image is published: docs/deployment.md shows how to build one and get it to the nodes.
image:
  repository: localhost/sc3
  # Empty means the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets for a private registry. Every worker node can read them.
  pullSecrets: []

# debug, info, warning or error.
logLevel: info

# Where the master, the verifiers and the test pod may run, and so the only nodes that get their
# keys. Choose a label that a node cannot give itself: one under node-role.kubernetes.io/ or
# node-restriction.kubernetes.io/.
trustedNodes:
  matchExpressions:
    - key: node-role.kubernetes.io/control-plane
      operator: Exists
  # The taints with which servers are commonly kept free of workloads.
  tolerations:
    - { key: node-role.kubernetes.io/control-plane, operator: Exists }
    - { key: node-role.kubernetes.io/master, operator: Exists }
    - { key: CriticalAddonsOnly, operator: Exists }

master:
  # The master keeps within the memory limit. docs/limits.md says what fits it.
  resources:
    requests: { cpu: 250m, memory: 256Mi }
    limits: { memory: 2Gi }
  # The volume outlives `helm uninstall`.
  storage:
    # Also the master's own limit on stored matrices, since local-path volumes enforce none. They
    # refuse a new size too, so to raise it later also name the chart's claim in existingClaim.
    size: 10Gi
    # Empty means the cluster's default class.
    className: ""
    # Use this PersistentVolumeClaim and create none. `size` is then only the master's limit.
    existingClaim: ""
  service:
    # With NodePort or LoadBalancer, add the callers' addresses to networkPolicy.clients.
    type: ClusterIP
    port: 7700
    # For NodePort and LoadBalancer. Local keeps the caller's address, which the network policy
    # needs, but only the master's own node answers. With Cluster every node answers, and the
    # policy sees a node's address. Empty means Local, or Cluster if networkPolicy is off.
    externalTrafficPolicy: ""

verifier:
  # Ignored while autoscaling is enabled.
  replicas: 2
  # A verifier keeps within the memory limit, and leaves tags that do not fit it to the master.
  resources:
    requests: { cpu: 100m, memory: 128Mi }
    limits: { memory: 1Gi }
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 8
    # The mean for a pod, whatever it requests. A verifier can use one core at most.
    targetMillicores: 500
  disruptionBudget:
    enabled: true
    maxUnavailable: 1

# One worker on each node, named after the node.
worker:
  enabled: true
  # A worker sizes its packet cache from the memory limit, and its threads from any CPU limit.
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }
  nodeSelector: {}
  tolerations: []

# More workers, by pool name. A pool runs at most one on a node, and it is named NODE/POOL.
pools: {}
#   liar:
#     replicas: 1
#     faults: ["corrupt:0.3"]
#     resources: {}  # laid over worker.resources
#     nodeSelector: {}
#     tolerations: []

# Lets devices outside the cluster join with `sc3 invite` and `sc3 worker --join`: see docs/joining.md.
joining:
  enabled: false
  # The HOST:PORT by which devices reach the Service below, on the master's node. Tokens name it.
  address: ""
  service:
    # LoadBalancer, NodePort or ClusterIP.
    type: LoadBalancer
    port: 7703
    # For NodePort. It is fixed, because tokens name it.
    nodePort: 30703
  # NetworkPolicy peers that may reach the join port.
  from:
    - ipBlock: { cidr: 0.0.0.0/0 }
    - ipBlock: { cidr: "::/0" }

# Mutual TLS is always on.
tls:
  # generated:   Helm makes the certificates and keeps them across upgrades. Not for Argo CD or
  #              `helm template`, which would make new ones at every render.
  # certManager: cert-manager issues and renews them.
  # existing:    you supply four Secrets, each with tls.crt, tls.key and ca.crt.
  source: generated
  # For certManager: name, kind and group of an issuer that signs for this release alone, since
  # whoever can use it can take any role. Empty makes a private CA.
  issuerRef: {}
  # For existing.
  secretNames:
    master: ""
    worker: ""
    verifier: ""
    client: ""

# Workers and verifiers accept only the master and Prometheus, and may call nobody.
networkPolicy:
  enabled: true
  # NetworkPolicy peers that may call the master. A port-forward needs no entry.
  clients:
    - namespaceSelector: {}
      podSelector:
        matchLabels:
          sc3/client: "true"
  # Peers that may read metrics.
  prometheus:
    - namespaceSelector: {}
      podSelector:
        matchLabels:
          app.kubernetes.io/name: prometheus
  # Where the master finds the Kubernetes API: the Service's port and the server's own.
  apiServerPorts: [443, 6443]

monitoring:
  # A ConfigMap that Grafana's sidecar loads.
  dashboards:
    enabled: true
    labels:
      grafana_dashboard: "1"
  # These two need the Prometheus Operator, and the labels by which it selects them.
  serviceMonitors:
    enabled: false
    interval: 15s
    labels: {}
  alerts:
    enabled: false
    labels: {}
