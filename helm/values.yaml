# `cluster` runs API and worker pods on your PostgreSQL and S3.
# `single` runs one pod on a volume, and ignores database, store, api and worker.
profile: cluster

# Build it from the Dockerfile, and push it to a registry of yours.
image:
  repository: auxstage
  tag: ""  # By default, the chart's appVersion.
  digest: ""  # If it is given, the tag is ignored.
  pullPolicy: IfNotPresent
  pullSecrets: []  # The names of the secrets.

# The chart makes no secrets. Each `secret` names one that exists in the namespace.
# An operator token. It is also the key of the console's sessions. `single` makes its own if `secret` is "".
token:
  secret: auxstage
  key: token

database:
  # The secret holds postgresql://user:password@host/db.
  secret: auxstage
  key: database-url
  connections: 10  # For each pod. A worker opens 4 more, and one for each job.

store:
  url: ""  # s3://bucket/prefix
  endpoint: ""  # For a server other than AWS.
  publicEndpoint: ""  # Where downloads are sent, if clients know the server by another address.
  region: ""
  # If `secret` is "", the AWS variables or the service account's role are used.
  credentials:
    secret: auxstage
    accessKey: s3-access-key
    secretKey: s3-secret-key

# Sign-on by OpenID Connect, if `issuer` is set. Its other settings go into `settings`, such as
# `OIDC_SESSION: 12h`.
oidc:
  issuer: ""  # https://login.example.org/realms/ground
  clientId: ""
  # A public client has "" as `secret`.
  clientSecret:
    secret: auxstage
    key: oidc-client-secret
  audience: ""  # Of access tokens. By default, the client's id.
  rolesClaim: ""  # Such as realm_access.roles or groups. By default, roles.
  roles: {}  # The claim's values that grant each role, such as `operator: [ops]`.
  # A private certificate authority of the provider, in PEM.
  authority:
    configMap: ""
    key: ca.crt

# Further settings, without AUXSTAGE_, such as `MET_LEVELS: 137`.
settings: {}
# Your mission packs and their layouts, as TOML text by name. `site` becomes site.toml.
packs: {}
# What to pull from elsewhere, as TOML text.
sources: ""

# These are added to every container, in Kubernetes' own form. Use them for the secrets of sources and
# webhooks, for certificates and for proxies.
env: []
envFrom: []
volumes: []
volumeMounts: []

# When a pod stops, running requests get this long to finish, and then running jobs get as long again.
drainSeconds: 60
# The proxies whose X-Forwarded-Proto is trusted, so that links start with https.
# Give addresses and networks, or "*".
trustedProxies: "*"

api:
  replicas: 2
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 6
    cpuPercent: 70  # Of the CPU request.
    metrics: []  # In place of cpuPercent, in the autoscaler's own form.
  disruptionBudget:
    enabled: true
    maxUnavailable: 1
  resources:
    requests: {cpu: 500m, memory: 768Mi}
    limits: {cpu: 2, memory: 4Gi}
  # Scratch space holds plain POST uploads, and files that are compared or drawn.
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
  # Each job needs three times the size of the largest delivery.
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
    storageClass: ""  # By default, the cluster's default class.
    existingClaim: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}

# This job runs before an install or upgrade, on the nodes of `api` or `single`.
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
  # The chart adds annotations that lift this controller's limits on size and time:
  # ingress-nginx, f5-nginx or other.
  controller: ingress-nginx
  annotations: {}  # These override the chart's own.

# The service monitor and the alerts need the Prometheus Operator.
monitoring:
  labels: {}  # The labels by which your Prometheus selects them.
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

# The account must exist already, because the migration needs its role before the chart has made anything.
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
