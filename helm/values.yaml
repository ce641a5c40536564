# `cluster` runs API and worker pods on your PostgreSQL and S3.
# `single` runs one pod on a volume, and ignores database, store, api and worker.
profile: cluster

# Build it from the Dockerfile, and push it to a registry of yours.
image:
  repository: auxstage
  tag: ""  # The chart's appVersion.
  digest: ""  # Wins over the tag.
  pullPolicy: IfNotPresent
  pullSecrets: []  # Names.

# The chart makes no secrets. Each `secret` names one that exists in the namespace.
# An operator token. It also keys the console's sessions. `single` makes its own if `secret` is "".
token:
  secret: auxstage
  key: token

database:
  # Holds postgresql://user:password@host/db.
  secret: auxstage
  key: database-url
  connections: 10  # Of each pod. A worker takes 4 more, and one for each job.

store:
  url: ""  # s3://bucket/prefix
  endpoint: ""  # For a server other than AWS.
  publicEndpoint: ""  # Where downloads are sent, if clients know the server by another address.
  region: ""
  # With `secret` as "", the AWS variables or the service account's role are used.
  credentials:
    secret: auxstage
    accessKey: s3-access-key
    secretKey: s3-secret-key

# Further settings, without AUXSTAGE_, such as `MET_LEVELS: 137`.
settings: {}
# Your mission packs and their layouts, as TOML text by name. `site` becomes site.toml.
packs: {}
# What to pull from elsewhere, as TOML text.
sources: ""

# For every container, in Kubernetes' own form: secrets of sources and webhooks, certificates, proxies.
env: []
envFrom: []
volumes: []
volumeMounts: []

# What running requests and jobs are given when a pod stops.
drainSeconds: 60
# Whose X-Forwarded-Proto is believed, so that links start with https: addresses and networks, or "*".
trustedProxies: "*"

api:
  replicas: 2
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 6
    cpuPercent: 70  # Of the request.
    metrics: []  # In place of cpuPercent, in the autoscaler's own form.
  disruptionBudget:
    enabled: true
    maxUnavailable: 1
  resources:
    requests: {cpu: 500m, memory: 768Mi}
    limits: {cpu: 2, memory: 4Gi}
  # Holds plain POST uploads, and files that are compared or drawn.
  scratch:
    size: 32Gi
    storageClass: ""  # With a class, each pod gets a volume of it in place of the node's disk.
  nodeSelector: {}
  tolerations: []
  affinity: {}

worker:
  replicas: 2
  jobs: 2  # Deliveries that a pod works on at once.
  autoscaling:
    enabled: false
    minReplicas: 1
    maxReplicas: 6
    cpuPercent: 70
    metrics: []
  disruptionBudget:
    enabled: true
    maxUnavailable: 1
  # The limit is above a converter's own 8 GiB, so that a runaway fails its delivery and not the pod.
  resources:
    requests: {cpu: 1, memory: 1Gi}
    limits: {cpu: 4, memory: 10Gi}
  # Three times the largest delivery, for each job.
  scratch:
    size: 96Gi
    storageClass: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}

single:
  jobs: 2
  resources:
    requests: {cpu: 1, memory: 1Gi}
    limits: {cpu: 4, memory: 10Gi}
  # SQLite needs a block device: no NFS.
  volume:
    size: 500Gi
    storageClass: ""  # The cluster's default.
    existingClaim: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}

# Runs before an install or upgrade, on the nodes of `api` or `single`.
migration:
  deadlineSeconds: 1800
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {cpu: 1, memory: 1Gi}

probes:
  startup: {periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 150}
  liveness: {periodSeconds: 20, timeoutSeconds: 10, failureThreshold: 6}
  # A pod stays in the service for the first minute of an outage, and answers 503 with Retry-After.
  readiness: {periodSeconds: 10, timeoutSeconds: 8, failureThreshold: 6}

service:
  type: ClusterIP
  port: 80
  annotations: {}

ingress:
  enabled: false
  host: ""
  className: ""
  tlsSecret: ""
  # Whose annotations lift the limits on size and time: ingress-nginx, f5-nginx or other.
  controller: ingress-nginx
  annotations: {}  # These win.

# Both need the Prometheus Operator.
monitoring:
  labels: {}  # By which your Prometheus selects them.
  serviceMonitor:
    enabled: false
    interval: 60s
    timeout: 30s
    # A reader's token.
    token:
      secret: auxstage-metrics
      key: token
  alerts:
    enabled: false
    without: []  # Names of alerts to leave out.

# One that exists, since the migration needs its role before the chart has made anything.
serviceAccountName: ""

podLabels: {}
podAnnotations: {}
priorityClassName: ""

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}

securityContext:
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: {drop: [ALL]}
