# Unknown keys are refused. Objects have the same names whatever the release is called, so Helm refuses a second
# cluster-wide operator, a second one in the same namespace, and two lists of namespaces that overlap.

# The image of the operator and of gateway pods.
image:
  repository: spark-connect-operator
  # Default: the chart's appVersion.
  tag: ""
  digest: ""
  # For the operator alone. Set a gateway's in its server's gateway.template.
  pullPolicy: IfNotPresent
# For the operator's pods, as [{name: ...}].
imagePullSecrets: []

# The namespaces to watch, which must exist. The operator gets a Role in each. If the list is empty, it watches all
# namespaces with a ClusterRole, which also lets it see cordoned nodes. files/rules.yaml lists its rights.
watchNamespaces: []
# The CRDs are upgraded with the release, and kept when the release is uninstalled. With watchNamespaces and
# install: false, the release holds nothing cluster-scoped, not even the aggregated roles.
crds:
  install: true
# Lets the built-in view role read servers and session records. The edit and admin roles can also change servers and
# delete records.
aggregateRoles: true

# One replica leads and the others stand by. More than one replica gets a PodDisruptionBudget.
replicas: 2
# How many drivers may be replaced at once, in all servers together. An unhealthy driver does not wait for its turn.
maxConcurrentReplacements: 5
# One of debug, info, warn and error.
logLevel: info

# For each replica.
resources:
  requests:
    # On a full node this is all that the operator gets, beside drivers that request whole cores. Starved, it reads
    # drivers late and loses its Lease. This covers about 200 running drivers; add 100m for each 100 more.
    cpu: 200m
    memory: 128Mi
  limits:
    memory: 512Mi
# The labels app.kubernetes.io/name and app.kubernetes.io/component are refused, since selectors depend on them.
podLabels: {}
# Annotations of the operator's pods.
podAnnotations: {}
# The pods pass the restricted Pod Security level. The chart sets no user ID, so that a cluster can assign one.
podSecurityContext:
  runAsNonRoot: true
  seccompProfile:
    type: RuntimeDefault
# These four mean what they mean in a pod.
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# Empty: spread over nodes where possible.
topologySpreadConstraints: []

# `labels` go on the object, for whatever selects it. The first two need the Prometheus Operator's CRDs.
podMonitor:
  enabled: false
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
grafanaDashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
