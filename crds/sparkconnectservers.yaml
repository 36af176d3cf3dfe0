# Generated from src/api by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: sparkconnectservers.sparkconnect.dev
spec:
  group: sparkconnect.dev
  scope: Namespaced
  names:
    kind: SparkConnectServer
    listKind: SparkConnectServerList
    plural: sparkconnectservers
    singular: sparkconnectserver
    shortNames:
      - scs
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Sessions
          type: integer
          jsonPath: .status.sessions
        - name: Executors
          type: integer
          jsonPath: .status.executors
        - name: Next restart
          type: string
          jsonPath: .status.restart.next
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Pending
          type: string
          jsonPath: .status.restart.pendingReason
          priority: 1
        - name: URL
          type: string
          jsonPath: .status.url
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          description: A Spark Connect server that is restarted only when nobody would lose work.
          required:
            - spec
          properties:
            spec:
              description: The server that is wanted.
              type: object
              x-kubernetes-validations:
                - rule: "!has(self.mode) || self.mode != 'Local' || !has(self.executor)"
                  message: has no effect in Local mode; remove it, or set mode to Kubernetes
                  fieldPath: .executor
                - rule: "!has(self.mode) || self.mode != 'Local' || !has(self.dynamicAllocation)"
                  message: has no effect in Local mode; remove it, or set mode to Kubernetes
                  fieldPath: .dynamicAllocation
                - rule: "!self.sparkVersion.startsWith('3.') || !has(self.sessions)"
                  message: needs Spark 4; remove it, and on 3.5 see restart.ignoreSessionsIdleFor
                  fieldPath: .sessions
                - rule: "!self.sparkVersion.startsWith('3.') || !has(self.gateway) || !self.gateway.enabled"
                  message: needs Spark 4; raise sparkVersion or remove gateway
                  fieldPath: .gateway
                - rule: "!has(self.historyServer) || !self.historyServer.enabled || has(self.eventLog)"
                  message: has nothing to show; set eventLog.dir
                  fieldPath: .historyServer
                - rule: "!has(self.pools) || size(self.pools) == 0 || has(self.gateway) && self.gateway.enabled"
                  message: need the gateway; set gateway.enabled to true
                  fieldPath: .pools
                - rule: "!has(self.pools) || has(self.gateway) && has(self.gateway.auth) || self.pools.all(p, !has(p.allow))"
                  message: has a pool with allow, which needs proven names; set gateway.auth, or remove allow
                  fieldPath: .pools
                - rule: "!has(self.pools) || has(self.gateway) && has(self.gateway.auth) || self.pools.all(p, !has(p.defaultFor) || !has(p.defaultFor.groups) || size(p.defaultFor.groups) == 0)"
                  message: has a pool with defaultFor.groups, and only tokens name groups; set gateway.auth, or list users
                  fieldPath: .pools
                - rule: "!has(self.pools) || !has(self.image) || self.pools.all(p, !has(p.sparkVersion) || has(p.image))"
                  message: has a pool with its own sparkVersion and the server's image; give that pool an image too
                  fieldPath: .pools
                - rule: "!has(self.heavyApps) || has(self.pools) && self.pools.exists(p, p.name == self.heavyApps.pool && has(p.driverPer) && p.driverPer == 'Session')"
                  message: "must name a pool that has driverPer: Session; add one to spec.pools, or correct the name"
                  fieldPath: .heavyApps.pool
              required:
                - sparkVersion
              properties:
                sparkVersion:
                  type: string
                  maxLength: 32
                  x-kubernetes-validations:
                    - rule: self.matches('^(3[.]5|4[.][0-9]{1,2})[.][0-9]{1,3}(-[a-zA-Z0-9.]+)?$')
                      message: must be a full Spark 3.5 or 4.x version, such as 4.1.4
                  description: "The Spark version in the image: 3.5 or 4.x, in full, such as `4.1.4`."
                image:
                  description: "The image of the driver and executors. Default: `docker.io/apache/spark:<sparkVersion>`."
                  type: string
                  minLength: 1
                  maxLength: 1024
                  x-kubernetes-validations:
                    - rule: self.matches('^[!-~]+$')
                      message: must be an image reference with no spaces
                imagePullPolicy:
                  description: "Default: `IfNotPresent`."
                  type: string
                  enum:
                    - Always
                    - IfNotPresent
                    - Never
                imagePullSecrets:
                  description: Secrets for pulling images, including the operator's own image for gateway pods.
                  maxItems: 20
                  type: array
                  items:
                    type: object
                    required:
                      - name
                    properties:
                      name:
                        type: string
                        minLength: 1
                        maxLength: 253
                        x-kubernetes-validations:
                          - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                            message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                        description: The Secret's name.
                mode:
                  description: "`Kubernetes` runs tasks on executor pods. `Local` runs them on the driver's own cores, and gives the driver no Kubernetes rights. Default: `Kubernetes`."
                  type: string
                  enum:
                    - Kubernetes
                    - Local
                server:
                  description: The driver, which holds every session.
                  type: object
                  properties:
                    cores:
                      description: "Cores that Spark counts on. Default: 1."
                      type: integer
                      minimum: 1
                      maximum: 1024
                    memory:
                      description: "JVM heap, such as `4g`, `4096m` or `4Gi`, which are all the same size. Default: `1g`."
                      type: string
                      maxLength: 16
                      x-kubernetes-validations:
                        - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                          message: must be a size with a unit, such as 512m, 4g or 4Gi
                        - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 449.0"
                          message: must be at least 450m, Spark's smallest heap
                    coreRequest:
                      description: "The pod's CPU request. Default: `cores`, or `coreLimit` if that is lower."
                      x-kubernetes-validations:
                        - rule: "type(self) == int ? self > 0 && self < 10000 : self.matches('^([0-9]{1,7}m|[0-9]{1,4}([.][0-9]{1,3})?)$') && self.matches('[1-9]')"
                          message: must be a CPU amount above zero, such as 2, "1.5" or 500m
                      x-kubernetes-int-or-string: true
                    coreLimit:
                      description: "The pod's CPU limit. Default: none."
                      x-kubernetes-validations:
                        - rule: "type(self) == int ? self > 0 && self < 10000 : self.matches('^([0-9]{1,7}m|[0-9]{1,4}([.][0-9]{1,3})?)$') && self.matches('[1-9]')"
                          message: must be a CPU amount above zero, such as 2, "1.5" or 500m
                      x-kubernetes-int-or-string: true
                    memoryOverhead:
                      description: "Memory beside the heap, for the JVM itself and Python workers. Default: `512m` and an eighth of the heap, or `768m` and a quarter in `Local` mode."
                      type: string
                      maxLength: 16
                      x-kubernetes-validations:
                        - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                          message: must be a size with a unit, such as 512m, 4g or 4Gi
                        - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 0.0"
                          message: must be more than zero, such as 512m
                    template:
                      description: A pod template that is merged into the driver pod, where Spark's container is `spark-kubernetes-driver`. Containers, variables, volumes and pull Secrets merge by name, mounts by path and ports by number. Other lists are replaced. Spark's container cannot be given a `command`, `args`, CPU, memory or probes here. It requests 2Gi of `ephemeral-storage` unless you set another amount. A `postStart` hook replaces the operator's own, which ends idle Python daemons and needs `bash` and `pgrep` in the image. The resource's own labels and annotations do not reach its pods, so put those here.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                executor:
                  description: The executor pods.
                  type: object
                  properties:
                    instances:
                      description: "How many executors. With dynamic allocation, how many at first. Default: 2."
                      type: integer
                      minimum: 1
                      maximum: 10000
                    cores:
                      description: "Cores that Spark counts on. Default: 1."
                      type: integer
                      minimum: 1
                      maximum: 1024
                    memory:
                      description: "JVM heap, such as `4g`, `4096m` or `4Gi`, which are all the same size. Default: `1g`."
                      type: string
                      maxLength: 16
                      x-kubernetes-validations:
                        - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                          message: must be a size with a unit, such as 512m, 4g or 4Gi
                        - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 449.0"
                          message: must be at least 450m, Spark's smallest heap
                    coreRequest:
                      description: "The pod's CPU request. Default: `cores`, or `coreLimit` if that is lower."
                      x-kubernetes-validations:
                        - rule: "type(self) == int ? self > 0 && self < 10000 : self.matches('^([0-9]{1,7}m|[0-9]{1,4}([.][0-9]{1,3})?)$') && self.matches('[1-9]')"
                          message: must be a CPU amount above zero, such as 2, "1.5" or 500m
                      x-kubernetes-int-or-string: true
                    coreLimit:
                      description: "The pod's CPU limit. Default: none."
                      x-kubernetes-validations:
                        - rule: "type(self) == int ? self > 0 && self < 10000 : self.matches('^([0-9]{1,7}m|[0-9]{1,4}([.][0-9]{1,3})?)$') && self.matches('[1-9]')"
                          message: must be a CPU amount above zero, such as 2, "1.5" or 500m
                      x-kubernetes-int-or-string: true
                    memoryOverhead:
                      description: "Memory beside the heap, for the JVM itself and Python workers. Default: a tenth of the heap, and at least `1g`."
                      type: string
                      maxLength: 16
                      x-kubernetes-validations:
                        - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                          message: must be a size with a unit, such as 512m, 4g or 4Gi
                        - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 0.0"
                          message: must be more than zero, such as 512m
                    scratchSize:
                      description: "The limit of each of an executor's three writable volumes, one of which holds shuffle and spill files. The kubelet evicts an executor that exceeds it. The pod requests this much `ephemeral-storage`, up to 4Gi, so request more in the template for large shuffles. Default: `20Gi`."
                      type: string
                      maxLength: 16
                      x-kubernetes-validations:
                        - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                          message: must be a size with a unit, such as 512m, 4g or 4Gi
                        - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 0.0"
                          message: must be more than zero, such as 512m
                    template:
                      description: A pod template that is merged into executor pods, in the same way as `server.template`. Spark's container is `spark-kubernetes-executor`. A volume named `spark-local-dir-*` takes the place of the scratch volume. Spark's `spark.decommission.enabled` replaces the hook that ends idle Python daemons.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                dynamicAllocation:
                  description: Lets Spark add executors under load and remove them afterwards. An executor that holds cached or checkpointed data stays. Checkpoints are freed within five minutes of their session's end. The operator drops all cached data after five quiet minutes, unless a session that is still open has used any of it.
                  type: object
                  x-kubernetes-validations:
                    - rule: "!has(self.minExecutors) || self.minExecutors <= (has(self.maxExecutors) ? self.maxExecutors : 10)"
                      message: must not be above maxExecutors (10 by default); lower it or raise maxExecutors
                      fieldPath: .minExecutors
                    - rule: "!has(self.initialExecutors) || self.initialExecutors <= (has(self.maxExecutors) ? self.maxExecutors : 10)"
                      message: must not be above maxExecutors (10 by default); lower it or raise maxExecutors
                      fieldPath: .initialExecutors
                  required:
                    - enabled
                  properties:
                    enabled:
                      type: boolean
                      description: Whether Spark adds and removes executors with the load.
                    minExecutors:
                      description: "Executors kept while idle. Default: 0."
                      type: integer
                      minimum: 0
                      maximum: 10000
                    initialExecutors:
                      description: "Executors at the start. Default: `minExecutors`."
                      type: integer
                      minimum: 0
                      maximum: 10000
                    maxExecutors:
                      description: "The most executors. Default: 10."
                      type: integer
                      minimum: 1
                      maximum: 10000
                sparkConf:
                  description: Spark settings, whose keys start with `spark.`. Values reach Spark exactly as written, and may not start or end with a blank. The operator refuses keys that have a field, keys that it depends on, such as addresses, ports and those that turn off the UI, and `-Xmx` in Java options. TLS or a filter on the Spark UI hides the driver's activity from the operator.
                  type: object
                  additionalProperties:
                    x-kubernetes-preserve-unknown-fields: true
                hadoopConf:
                  description: Hadoop settings, without the `spark.hadoop.` prefix.
                  type: object
                  additionalProperties:
                    x-kubernetes-preserve-unknown-fields: true
                sparkConfFrom:
                  description: Spark settings whose values are in Secrets. A value is used byte for byte, including any final line break. It is hidden on the Spark UI, but clients can still read it. Keys that Spark copies into pod specs or logs, such as `spark.executorEnv.*`, are refused; use `env` in a template for those.
                  maxItems: 100
                  type: array
                  items:
                    type: object
                    required:
                      - key
                      - secretKeyRef
                    properties:
                      key:
                        type: string
                        minLength: 1
                        maxLength: 512
                        description: The Spark key, such as `spark.hadoop.fs.s3a.secret.key`.
                      secretKeyRef:
                        type: object
                        description: Where the value is.
                        required:
                          - name
                          - key
                        properties:
                          name:
                            type: string
                            minLength: 1
                            maxLength: 253
                            x-kubernetes-validations:
                              - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                                message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                            description: A Secret in the server's namespace.
                          key:
                            type: string
                            minLength: 1
                            maxLength: 253
                            description: The key in that Secret.
                confFiles:
                  description: Files for Spark's conf directory on the driver, the executors and the history server, such as `log4j2.properties`. Editing a file makes a restart due, and running pods keep the copy that they started with. The files may total 900 KiB, and need distinct names. The settings in a `spark-defaults.conf` are checked like `sparkConf`, which overrides them. If the image's directory is not `/opt/spark/conf`, set `SPARK_CONF_DIR` in the templates.
                  maxItems: 20
                  type: array
                  items:
                    type: object
                    x-kubernetes-validations:
                      - rule: has(self.configMap) != has(self.secret)
                        message: must have either configMap or secret; give each source an entry of its own
                    properties:
                      configMap:
                        description: Each of its keys is a file.
                        type: object
                        required:
                          - name
                        properties:
                          name:
                            type: string
                            minLength: 1
                            maxLength: 253
                            x-kubernetes-validations:
                              - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                                message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                            description: A ConfigMap in the server's namespace.
                      secret:
                        description: A Secret, for files that hold passwords. Each of its keys is a file.
                        type: object
                        required:
                          - name
                        properties:
                          name:
                            type: string
                            minLength: 1
                            maxLength: 253
                            x-kubernetes-validations:
                              - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                                message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                            description: A Secret in the server's namespace.
                deps:
                  description: Jars for the driver and executors.
                  type: object
                  properties:
                    packages:
                      description: Maven coordinates, `group:artifact:version`. The driver fetches them at each start.
                      maxItems: 100
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 1024
                        x-kubernetes-validations:
                          - rule: self.matches('^[^, ]+$')
                            message: must be one entry, with no comma or space
                    jars:
                      description: URLs of jars. `local:///path` names one in the image.
                      maxItems: 100
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 1024
                        x-kubernetes-validations:
                          - rule: self.matches('^[^, ]+$')
                            message: must be one entry, with no comma or space
                    repositories:
                      description: Further Maven repositories.
                      maxItems: 100
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 1024
                        x-kubernetes-validations:
                          - rule: self.matches('^[^, ]+$')
                            message: must be one entry, with no comma or space
                    excludePackages:
                      description: Dependencies to leave out, as `group:artifact`.
                      maxItems: 100
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 1024
                        x-kubernetes-validations:
                          - rule: self.matches('^[^, ]+$')
                            message: must be one entry, with no comma or space
                serviceAccount:
                  description: The identity of the server's pods. Except in `Local` mode, the operator lets it manage pods in the namespace, and volume claims if executors use on-demand ones. Executors and the history server share its cloud role, but get no API token.
                  type: object
                  x-kubernetes-validations:
                    - rule: "!has(self.name) || !has(self.annotations)"
                      message: cannot be used with name; annotate that ServiceAccount itself, or remove name
                      fieldPath: .annotations
                  properties:
                    name:
                      description: "An existing ServiceAccount. Default: the operator makes one, named like the Service."
                      type: string
                      minLength: 1
                      maxLength: 253
                      x-kubernetes-validations:
                        - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                          message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                    annotations:
                      description: Annotations of the ServiceAccount that the operator makes, such as a cloud role.
                      type: object
                      additionalProperties:
                        type: string
                omitRunAsUser:
                  description: "Leaves `runAsUser` out of every pod, for a cluster that assigns one, as OpenShift does. Default: `false`, which runs them as 185."
                  type: boolean
                disruptionBudget:
                  description: The PodDisruptionBudget that keeps node drains away from a busy driver. Changing it restarts nothing.
                  type: object
                  required:
                    - enabled
                  properties:
                    enabled:
                      type: boolean
                      description: "Whether drivers have a budget. Without one, a node drain ends sessions. Default: `true`."
                service:
                  description: The Service that clients connect to. It has the server's name, with a digest added if that is not a valid Service name. Changing it restarts nothing.
                  type: object
                  x-kubernetes-validations:
                    - rule: "!has(self.nodePort) || has(self.type) && self.type in ['NodePort', 'LoadBalancer']"
                      message: needs another type of Service; set service.type to NodePort or LoadBalancer, or remove it
                      fieldPath: .nodePort
                    - rule: "!has(self.externalTrafficPolicy) || has(self.type) && self.type in ['NodePort', 'LoadBalancer']"
                      message: needs another type of Service; set service.type to NodePort or LoadBalancer, or remove it
                      fieldPath: .externalTrafficPolicy
                    - rule: "!has(self.loadBalancerSourceRanges) || has(self.type) && self.type in ['LoadBalancer']"
                      message: needs another type of Service; set service.type to LoadBalancer, or remove it
                      fieldPath: .loadBalancerSourceRanges
                    - rule: "!has(self.loadBalancerClass) || has(self.type) && self.type in ['LoadBalancer']"
                      message: needs another type of Service; set service.type to LoadBalancer, or remove it
                      fieldPath: .loadBalancerClass
                  properties:
                    type:
                      description: "The Service's type. Default: `ClusterIP`."
                      type: string
                      enum:
                        - ClusterIP
                        - NodePort
                        - LoadBalancer
                    annotations:
                      description: Annotations of the Service.
                      type: object
                      additionalProperties:
                        type: string
                    labels:
                      description: Labels of the Service.
                      type: object
                      additionalProperties:
                        type: string
                    ui:
                      description: "Whether to publish the Spark UI, which has no login. Default: `true`. With `gateway.auth` it is never published. With pools it shows a shared driver of the pool `default`."
                      type: boolean
                    nodePort:
                      description: "The node port of `grpc`. Default: Kubernetes assigns one."
                      type: integer
                      minimum: 1
                      maximum: 65535
                    externalTrafficPolicy:
                      description: "`Local` keeps the client's address, and answers only on nodes that run the pod. Default: `Cluster`."
                      type: string
                      enum:
                        - Cluster
                        - Local
                    loadBalancerSourceRanges:
                      description: "The client addresses that the load balancer admits, such as `10.0.0.0/8`. Default: all."
                      maxItems: 200
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 49
                        x-kubernetes-validations:
                          - rule: self.matches('^[0-9a-fA-F:.]+/[0-9]{1,3}$')
                            message: must be an address range, such as 10.0.0.0/8
                    loadBalancerClass:
                      description: "Which controller provides the load balancer. Kubernetes cannot change it: after a change, delete the Service, and the operator makes a new one."
                      type: string
                      minLength: 1
                      maxLength: 317
                      x-kubernetes-validations:
                        - rule: self.matches('^([a-z0-9]([-a-z0-9.]*[a-z0-9])?/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$')
                          message: must be a name with an optional prefix, such as example.com/internal
                    extraPorts:
                      description: TCP ports beside `grpc` and `ui`, such as a sidecar's.
                      maxItems: 20
                      type: array
                      items:
                        type: object
                        required:
                          - name
                          - port
                        properties:
                          name:
                            type: string
                            minLength: 1
                            maxLength: 63
                            description: The port's name.
                          port:
                            type: integer
                            minimum: 1
                            maximum: 65535
                            description: The Service's port.
                          targetPort:
                            description: "The pod's port. Default: `port`."
                            type: integer
                            minimum: 1
                            maximum: 65535
                          appProtocol:
                            description: The protocol, for meshes and ingresses, such as `kubernetes.io/h2c`.
                            type: string
                            minLength: 1
                            maxLength: 253
                sessions:
                  description: When sessions end. Spark 4 only.
                  type: object
                  properties:
                    idleTimeout:
                      description: "Spark ends a session that makes no call for this long, and runs no query or stream. The operator renews sessions that are working, so keep this at 30 seconds or more, and well above any outage of the operator. Default: `1h`."
                      type: string
                      maxLength: 28
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                          message: must be a duration in s, m, h or d, such as 90s or 1h30m
                        - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                          message: must be longer than zero; leave the field out to get its default
                    maxLifetime:
                      description: "The operator ends a session at this age, even a busy one. A session that has moved keeps its age. Changing this restarts nothing. Before Spark 4.3, a session whose `user_id` has control characters can be ended only once it has run a job. Default: no limit."
                      type: string
                      maxLength: 28
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                          message: must be a duration in s, m, h or d, such as 90s or 1h30m
                        - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                          message: must be longer than zero; leave the field out to get its default
                health:
                  description: When a driver counts as failed. Changing it restarts nothing.
                  type: object
                  properties:
                    unhealthyAfter:
                      description: "A driver that fails the operator's probes for this long is replaced, if the kubelet's probe fails too or Spark says that it has stopped. The kubelet cannot tell that a driver is frozen if its UI has TLS or a filter, or if the first release of the operator started it. Default: `90s`."
                      type: string
                      maxLength: 28
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                          message: must be a duration in s, m, h or d, such as 90s or 1h30m
                        - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                          message: must be longer than zero; leave the field out to get its default
                    startupTimeout:
                      description: "How long a driver may take to start and warm up, also after a crash. A new driver that waits this long for the old one's users is removed, and started again later. Default: `10m`."
                      type: string
                      maxLength: 28
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                          message: must be a duration in s, m, h or d, such as 90s or 1h30m
                        - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                          message: must be longer than zero; leave the field out to get its default
                restart:
                  description: When the driver is replaced. Changing it restarts nothing.
                  type: object
                  x-kubernetes-validations:
                    - rule: "!has(self.timeZone) || has(self.schedule)"
                      message: has no effect without a schedule; set restart.schedule, or remove it
                      fieldPath: .timeZone
                    - rule: "!has(self.window) || has(self.schedule)"
                      message: has no effect without a schedule; set restart.schedule, or remove it
                      fieldPath: .window
                  properties:
                    schedule:
                      description: "When a restart becomes due, written as in a CronJob. If both day fields are set, either one matches. A time that daylight saving skips does not occur that day, and one that it repeats occurs twice. Times that pass while the operator is down count as one, and times before the driver or the schedule existed do not count. Default: never."
                      type: string
                      minLength: 1
                      maxLength: 256
                      x-kubernetes-validations:
                        - rule: "!self.contains('TZ=')"
                          message: cannot hold a time zone; remove the prefix, and name the zone in restart.timeZone
                        - rule: "!self.startsWith('@every')"
                          message: cannot be an interval; in its place use spec.restart.maxAge, such as 6h
                        - rule: self.matches('^ *(@[a-z]+|[0-9A-Za-z*?,/-]+( +[0-9A-Za-z*?,/-]+){4}) *$') && !self.matches('[0-9]{3}')
                          message: must be five cron fields, with no seconds and numbers of at most two digits, such as "0 3 * * *", or a macro such as @daily
                    timeZone:
                      description: "The schedule's IANA time zone, such as `Europe/Berlin`. Avoid abbreviations: `BST` is read as Bangladesh's time. Default: `UTC`."
                      type: string
                      minLength: 1
                      maxLength: 64
                    window:
                      description: "How long after each scheduled time the restart may begin. If the server is busy throughout, the restart waits for the next scheduled time. Restarts with other causes ignore the window. Default: until the next scheduled time."
                      type: string
                      maxLength: 28
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                          message: must be a duration in s, m, h or d, such as 90s or 1h30m
                        - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                          message: must be longer than zero; leave the field out to get its default
                    maxAge:
                      description: "A restart becomes due when the instance is this old. Default: never."
                      type: string
                      maxLength: 28
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                          message: must be a duration in s, m, h or d, such as 90s or 1h30m
                        - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                          message: must be longer than zero; leave the field out to get its default
                    heapThresholdPercent:
                      description: "A restart becomes due when the heap stays this full after garbage collection for 5 minutes. `kubectl scs status` shows that figure as `AFTER GC`. Default: never."
                      type: integer
                      minimum: 1
                      maximum: 99
                    memoryThresholdPercent:
                      description: "A restart becomes due when the driver's JVM and Python processes hold this much of the container's memory for 5 minutes. A driver that the first release of the operator started does not report this. Default: never."
                      type: integer
                      minimum: 1
                      maximum: 99
                    ignoreSessionsIdleFor:
                      description: "An open session that has been quiet this long no longer blocks a restart. Default: never on 4.x, `1h` on 3.5."
                      type: string
                      maxLength: 28
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                          message: must be a duration in s, m, h or d, such as 90s or 1h30m
                        - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                          message: must be longer than zero; leave the field out to get its default
                    ignoreStalledFor:
                      description: "Work that has made no progress for this long no longer blocks a restart, and is lost. Progress means a change in task counts, so one very long task looks stalled. A stream that waits for data is not stalled. Default: never."
                      type: string
                      maxLength: 28
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                          message: must be a duration in s, m, h or d, such as 90s or 1h30m
                        - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                          message: must be longer than zero; leave the field out to get its default
                    forceAfter:
                      description: "Once a restart has been due this long, no user blocks it, and their sessions are lost. A scheduled restart still keeps to its `window`. This also ends the sessions of a removed pool, counted from its removal. Default: never."
                      type: string
                      maxLength: 28
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                          message: must be a duration in s, m, h or d, such as 90s or 1h30m
                        - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                          message: must be longer than zero; leave the field out to get its default
                    strategy:
                      description: "`Surge` starts the new driver beside the old one. `Recreate` stops the old one first, for tight quotas and single-writer volumes. Default: `Surge`."
                      type: string
                      enum:
                        - Surge
                        - Recreate
                suspend:
                  description: "Stops the server once it is idle, and keeps its address. `restart.forceAfter` does not apply to this. The gateway refuses new sessions meanwhile. Default: `false`."
                  type: boolean
                eventLog:
                  description: Writes Spark's event log, in rolling files.
                  type: object
                  required:
                    - dir
                  properties:
                    dir:
                      type: string
                      minLength: 1
                      maxLength: 1024
                      description: A directory that exists and outlives the driver, such as `s3a://logs/spark`.
                historyServer:
                  description: A Spark history server that shows `eventLog.dir`. It gets the server's image, ServiceAccount, `deps`, Hadoop settings and `spark.history.*` keys. Changing it or those keys restarts no driver. Old logs are deleted only if you set `spark.history.fs.cleaner.enabled`.
                  type: object
                  required:
                    - enabled
                  properties:
                    enabled:
                      type: boolean
                      description: Whether to run it.
                    template:
                      description: Merged into its pod. Spark's container is `spark-history-server`.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                networkPolicy:
                  description: Who may reach the server's pods. Changing it restarts nothing.
                  type: object
                  required:
                    - enabled
                  properties:
                    enabled:
                      type: boolean
                      description: Whether to admit only the clients in `from`, the operator and the server's own pods.
                    from:
                      description: "Clients, written as in a NetworkPolicy's `from`. They can reach the Service's ports, the history server and the gateway's metrics. With a gateway, they cannot reach the drivers. Any pod in the namespace with the server's label counts as one of the server's own. Default: every pod in the server's namespace."
                      maxItems: 100
                      type: array
                      items:
                        type: object
                        x-kubernetes-preserve-unknown-fields: true
                gateway:
                  description: "A proxy in front of the drivers: restarts under load, TLS, authentication, scale to zero."
                  type: object
                  x-kubernetes-validations:
                    - rule: "!has(self.auth) || has(self.tls) || has(self.auth.allowPlaintext) && self.auth.allowPlaintext"
                      message: would take tokens in clear text; set gateway.tls, or auth.allowPlaintext if a mesh or ingress ends TLS
                      fieldPath: .auth
                  required:
                    - enabled
                  properties:
                    enabled:
                      type: boolean
                      description: Whether clients connect through it. Turning it on or off waits for idleness.
                    replicas:
                      description: "How many gateway pods. Default: 2."
                      type: integer
                      minimum: 1
                      maximum: 20
                    template:
                      description: Merged into its pods. The container is `gateway`. With `HTTPS_PROXY` set there, the gateway tries the proxy first for issuers, and never uses it for drivers. `NO_PROXY` takes domains, addresses and CIDR ranges.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    tls:
                      description: Serves TLS. New connections get a renewed certificate without a restart, and a broken one is logged and not used. Changing this field cuts off connected clients.
                      type: object
                      required:
                        - secretName
                      properties:
                        secretName:
                          type: string
                          minLength: 1
                          maxLength: 253
                          x-kubernetes-validations:
                            - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                              message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                          description: A Secret with `tls.crt` and `tls.key`.
                    auth:
                      description: Requires a bearer token, whose name becomes the session's user. SQL's `current_user()` still gives the driver's own account. Turning this on or off waits until the server is idle, and other edits to the gateway wait with it. Without this, a client's `user_id` and `authorization` header reach the driver unchanged.
                      type: object
                      x-kubernetes-validations:
                        - rule: has(self.oidc) || has(self.serviceAccounts)
                          message: accepts no token; set oidc or serviceAccounts
                        - rule: "!has(self.additionalIssuers) || has(self.oidc)"
                          message: needs a first issuer; put the first issuer in oidc
                          fieldPath: .additionalIssuers
                        - rule: "!has(self.additionalIssuers) || !has(self.oidc) || self.additionalIssuers.all(a, a.issuer != self.oidc.issuer && self.additionalIssuers.exists_one(b, a.issuer == b.issuer || a.name == b.name))"
                          message: repeats an issuer or a name; give each only once, counting the issuer in oidc
                          fieldPath: .additionalIssuers
                        - rule: "!has(self.allow.issuers) || self.allow.issuers.all(url, has(self.oidc) && self.oidc.issuer == url || has(self.additionalIssuers) && self.additionalIssuers.exists(a, a.issuer == url))"
                          message: names an unknown issuer; write its URL exactly as in oidc or additionalIssuers
                          fieldPath: .allow.issuers
                      required:
                        - allow
                      properties:
                        oidc:
                          description: Accepts bearer tokens from an OIDC issuer.
                          type: object
                          required:
                            - issuer
                            - audiences
                          properties:
                            issuer:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              x-kubernetes-validations:
                                - rule: self.matches('^https://[!-~]+$')
                                  message: must be an https:// URL
                              description: The issuer's URL, exactly as in its tokens' `iss`. The gateway finds its keys by discovery, refreshes them every five minutes, and allows 30 seconds of clock skew.
                            audiences:
                              minItems: 1
                              maxItems: 20
                              type: array
                              description: A token must be for one of these.
                              items:
                                type: string
                                minLength: 1
                                maxLength: 512
                            audienceClaim:
                              description: "The claim that holds the audience, such as `client_id` for Cognito's access tokens or `azp` for Keycloak's. Default: `aud`."
                              type: string
                              minLength: 1
                              maxLength: 256
                            userClaim:
                              description: "The claim that names the user. Dots lead into nested claims. With `email`, a token whose `email_verified` is false is refused. Names that begin with `system:` are refused. Changing this renames users, who then cannot reach their open sessions. Default: `sub`."
                              type: string
                              minLength: 1
                              maxLength: 256
                            groupsClaim:
                              description: "The claim that lists the user's groups, or a path such as `realm_access.roles`. Default: `groups`."
                              type: string
                              minLength: 1
                              maxLength: 256
                            caSecretName:
                              description: "A Secret whose `ca.crt` holds the root or intermediate CA of the issuer's certificate. Default: public CAs."
                              type: string
                              minLength: 1
                              maxLength: 253
                              x-kubernetes-validations:
                                - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                                  message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                        additionalIssuers:
                          description: More OIDC issuers, beside the one in `oidc`.
                          maxItems: 8
                          type: array
                          items:
                            type: object
                            required:
                              - name
                              - issuer
                              - audiences
                            properties:
                              name:
                                type: string
                                minLength: 1
                                maxLength: 63
                                x-kubernetes-validations:
                                  - rule: self.matches('^[a-z0-9][-a-z0-9]*$')
                                    message: must be lower-case letters, digits and -
                                  - rule: self != 'system'
                                    message: is kept for ServiceAccounts; choose another name
                                description: Its users and groups are known as `<name>:<user>` and `<name>:<group>`.
                              issuer:
                                type: string
                                minLength: 1
                                maxLength: 1024
                                x-kubernetes-validations:
                                  - rule: self.matches('^https://[!-~]+$')
                                    message: must be an https:// URL
                                description: The issuer's URL, exactly as in its tokens' `iss`. The gateway finds its keys by discovery, refreshes them every five minutes, and allows 30 seconds of clock skew.
                              audiences:
                                minItems: 1
                                maxItems: 20
                                type: array
                                description: A token must be for one of these.
                                items:
                                  type: string
                                  minLength: 1
                                  maxLength: 512
                              audienceClaim:
                                description: "The claim that holds the audience, such as `client_id` for Cognito's access tokens or `azp` for Keycloak's. Default: `aud`."
                                type: string
                                minLength: 1
                                maxLength: 256
                              userClaim:
                                description: "The claim that names the user. Dots lead into nested claims. With `email`, a token whose `email_verified` is false is refused. Names that begin with `system:` are refused. Changing this renames users, who then cannot reach their open sessions. Default: `sub`."
                                type: string
                                minLength: 1
                                maxLength: 256
                              groupsClaim:
                                description: "The claim that lists the user's groups, or a path such as `realm_access.roles`. Default: `groups`."
                                type: string
                                minLength: 1
                                maxLength: 256
                              caSecretName:
                                description: "A Secret whose `ca.crt` holds the root or intermediate CA of the issuer's certificate. Default: public CAs."
                                type: string
                                minLength: 1
                                maxLength: 253
                                x-kubernetes-validations:
                                  - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                                    message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                        serviceAccounts:
                          description: Accepts Kubernetes ServiceAccount tokens. The gateway checks each with a TokenReview every minute, for which its ServiceAccount `<server>-gateway` needs the ClusterRole `system:auth-delegator`.
                          type: object
                          required:
                            - audiences
                          properties:
                            audiences:
                              minItems: 1
                              maxItems: 20
                              type: array
                              description: A token must be for one of these.
                              items:
                                type: string
                                minLength: 1
                                maxLength: 512
                        allow:
                          type: object
                          x-kubernetes-validations:
                            - rule: has(self.users) && size(self.users) > 0 || has(self.groups) && size(self.groups) > 0 || has(self.issuers) && size(self.issuers) > 0
                              message: admits nobody; list users or groups, or issuers
                          description: Who gets in. Nobody else does.
                          properties:
                            users:
                              description: User names. A ServiceAccount's is `system:serviceaccount:<namespace>:<name>`.
                              maxItems: 500
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 512
                            groups:
                              description: Group names. The group `system:authenticated` admits every ServiceAccount.
                              maxItems: 500
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 512
                            issuers:
                              description: URLs of issuers. Everyone who can get a token from one of them, for its `audiences`, gets in.
                              maxItems: 9
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 1024
                        allowPlaintext:
                          description: Accepts tokens without `tls`, behind a mesh or an ingress that ends TLS.
                          type: boolean
                    maxSessions:
                      description: "Refuses a new session beyond this many. Clones count, and so does a session whose client has exited without `stop()`. Each gateway pod enforces the limit exactly, but sessions that reach different pods within about a second can take the same free places. Default: no limit."
                      type: integer
                      minimum: 1
                      maximum: 100000
                    maxSessionsPerUser:
                      description: "Refuses a user's new session beyond this many, counted as for `maxSessions`. Default: no limit."
                      type: integer
                      minimum: 1
                      maximum: 100000
                    autoStop:
                      description: Stops an idle server. The next authorised call wakes it.
                      type: object
                      required:
                        - idleTimeout
                      properties:
                        idleTimeout:
                          type: string
                          maxLength: 28
                          x-kubernetes-validations:
                            - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                              message: must be a duration in s, m, h or d, such as 90s or 1h30m
                            - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                              message: must be longer than zero; leave the field out to get its default
                          description: How long the server must have been idle. An open session counts as busy, unless `resume` can park it.
                    resume:
                      description: Builds sessions again on another driver, before a restart and after a crash.
                      type: object
                      x-kubernetes-validations:
                        - rule: "!has(self.storage) || !has(self.store)"
                          message: is for the operator's own Valkey; remove it, or remove store
                          fieldPath: .storage
                      required:
                        - enabled
                      properties:
                        enabled:
                          type: boolean
                          description: Whether to keep journals. Sessions that are open when it is turned on stay pinned.
                        storage:
                          description: "Gives the operator's Valkey a volume. Journals may fill a quarter of it. Removing `storage` or `resume` deletes the volume. Default: an emptyDir, which goes with its pod."
                          type: object
                          required:
                            - size
                          properties:
                            size:
                              type: string
                              maxLength: 16
                              x-kubernetes-validations:
                                - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                                  message: must be a size with a unit, such as 512m, 4g or 4Gi
                                - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 0.0"
                                  message: must be more than zero, such as 512m
                              description: The volume's size. It can grow, and cannot shrink.
                            storageClassName:
                              description: "Default: the cluster's own default."
                              type: string
                              minLength: 1
                              maxLength: 253
                              x-kubernetes-validations:
                                - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                                  message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                        store:
                          description: Your own Valkey, or Redis 6.2 or later, in place of the operator's. It must allow Lua, and should have `appendfsync always` and `maxmemory-policy noeviction`. Cluster mode and Sentinel are not supported. The journals of a deleted server expire after seven days.
                          type: object
                          required:
                            - secretName
                          properties:
                            secretName:
                              type: string
                              minLength: 1
                              maxLength: 253
                              x-kubernetes-validations:
                                - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                                  message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                              description: A Secret whose `url` is a `redis://` or `rediss://` URL, with an optional `ca.crt`.
                        maxSessionSize:
                          description: "A session whose journal outgrows this is pinned, as is one that sends a request over 32 MiB. The operator's Valkey gets a memory limit of 32 times this size, and journals may fill half of that. Default: `64Mi`."
                          type: string
                          maxLength: 16
                          x-kubernetes-validations:
                            - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                              message: must be a size with a unit, such as 512m, 4g or 4Gi
                            - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 0.0"
                              message: must be more than zero, such as 512m
                        template:
                          description: Merged into the pod of the operator's Valkey, `<server>-journals`, for example to name a mirror of `docker.io/valkey/valkey:9.1.0`. The container is `valkey`.
                          type: object
                          x-kubernetes-preserve-unknown-fields: true
                pools:
                  description: "Groups of drivers behind the gateway. A server can have 20 pools, whose `drivers.max` add up to at most 200. Default: the pool `default`, with one shared driver."
                  maxItems: 20
                  type: array
                  x-kubernetes-validations:
                    - rule: self.all(a, self.exists_one(b, a.name == b.name))
                      message: repeats a name; give each pool a name of its own
                    - rule: "self.map(p, has(p.drivers) ? p.drivers.max : 1).sum() + (self.exists(p, p.name == 'default') ? 0 : 1) <= 200"
                      message: allow more than 200 drivers together, counting the pool default; lower drivers.max, or use a second server
                  items:
                    type: object
                    x-kubernetes-validations:
                      - rule: "!has(self.driverPer) || has(self.drivers)"
                        message: is needed with driverPer; set drivers.max to the most drivers that may run
                        fieldPath: .drivers
                      - rule: "!has(self.driverPer) || !has(self.drivers) || !has(self.drivers.min)"
                        message: is for shared drivers; remove it, and see drivers.spare
                        fieldPath: .drivers.min
                      - rule: "!has(self.driverPer) || !has(self.drivers) || !has(self.drivers.sessionsEach)"
                        message: is for shared drivers; remove it, and see drivers.spare
                        fieldPath: .drivers.sessionsEach
                      - rule: has(self.driverPer) || !has(self.drivers) || !has(self.drivers.spare)
                        message: needs driverPer; set that, or use drivers.min for shared drivers
                        fieldPath: .drivers.spare
                      - rule: "!has(self.driverPer) || self.driverPer != 'Session' || !has(self.drivers) || !has(self.drivers.idleTimeout)"
                        message: has no effect, since a session's driver goes with it; remove it, and see sessions.idleTimeout
                        fieldPath: .drivers.idleTimeout
                      - rule: "!has(self.sparkVersion) || !self.sparkVersion.startsWith('3.')"
                        message: must be Spark 4, which the gateway needs; raise it
                        fieldPath: .sparkVersion
                    required:
                      - name
                    properties:
                      name:
                        type: string
                        minLength: 1
                        maxLength: 30
                        x-kubernetes-validations:
                          - rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')
                            message: must be lower-case letters, digits and -, such as notebooks
                        description: Clients choose the pool with `;pool=NAME`. The pool `default` exists even if it is not listed.
                      driverPer:
                        description: "Gives each user, or each session, a driver of its own. A cloned session stays with its parent. Changing this drains the pool's drivers. Default: drivers are shared."
                        type: string
                        enum:
                          - User
                          - Session
                      drivers:
                        description: "How many drivers. Default: one shared driver."
                        type: object
                        x-kubernetes-validations:
                          - rule: "!has(self.min) || self.min <= self.max"
                            message: must not be above max; lower it or raise max
                            fieldPath: .min
                          - rule: "!has(self.spare) || self.spare <= self.max"
                            message: must not be above max; lower it or raise max
                            fieldPath: .spare
                        required:
                          - max
                        properties:
                          min:
                            description: "Shared drivers that run even without sessions. With 0, the first session waits for a driver to start. Default: 1."
                            type: integer
                            minimum: 0
                            maximum: 200
                          max:
                            type: integer
                            minimum: 1
                            maximum: 200
                            description: The most drivers, spares included. Those that start or drain beside one are not counted.
                          sessionsEach:
                            description: "How many sessions a shared driver should have. The pool grows when only a fifth of one driver's places are free, so with 20 the second driver starts at 16 sessions and the third at 36. No session is refused for exceeding this. Default: 20."
                            type: integer
                            minimum: 1
                            maximum: 10000
                          spare:
                            description: "With `driverPer`, how many warm drivers wait for an owner. Default: 0."
                            type: integer
                            minimum: 0
                            maximum: 200
                          idleTimeout:
                            description: "How long a user's driver, or a shared one that is no longer needed, stays once it is empty. Default: `10m`."
                            type: string
                            maxLength: 28
                            x-kubernetes-validations:
                              - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                                message: must be a duration in s, m, h or d, such as 90s or 1h30m
                              - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                                message: must be longer than zero; leave the field out to get its default
                      defaultFor:
                        description: Who gets this pool without asking for it. The first pool that matches counts. Use this for clients that cannot add `;pool=`, such as Airflow's hook.
                        type: object
                        x-kubernetes-validations:
                          - rule: has(self.users) && size(self.users) > 0 || has(self.groups) && size(self.groups) > 0
                            message: names nobody; list users or groups, or remove it
                        properties:
                          users:
                            description: User names, as in `gateway.auth.allow`.
                            maxItems: 500
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 512
                          groups:
                            description: Group names. They need `gateway.auth`.
                            maxItems: 500
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 512
                      allow:
                        description: "Who may use this pool. Anyone else is refused if they ask for it, and is never sent to it by `defaultFor` or `heavyApps`. It needs `gateway.auth`. Default: everyone who gets in."
                        type: object
                        x-kubernetes-validations:
                          - rule: has(self.users) && size(self.users) > 0 || has(self.groups) && size(self.groups) > 0
                            message: names nobody; list users or groups, or remove it
                        properties:
                          users:
                            description: User names, as in `gateway.auth.allow`.
                            maxItems: 500
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 512
                          groups:
                            description: Group names. They need `gateway.auth`.
                            maxItems: 500
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 512
                      sparkVersion:
                        description: Replaces the server's `sparkVersion`.
                        type: string
                        maxLength: 32
                        x-kubernetes-validations:
                          - rule: self.matches('^(3[.]5|4[.][0-9]{1,2})[.][0-9]{1,3}(-[a-zA-Z0-9.]+)?$')
                            message: must be a full Spark 3.5 or 4.x version, such as 4.1.4
                      image:
                        description: Replaces the server's `image`.
                        type: string
                        minLength: 1
                        maxLength: 1024
                        x-kubernetes-validations:
                          - rule: self.matches('^[!-~]+$')
                            message: must be an image reference with no spaces
                      imagePullPolicy:
                        description: Replaces the server's `imagePullPolicy`.
                        type: string
                        enum:
                          - Always
                          - IfNotPresent
                          - Never
                      imagePullSecrets:
                        description: Replaces the server's `imagePullSecrets`.
                        maxItems: 20
                        type: array
                        items:
                          type: object
                          required:
                            - name
                          properties:
                            name:
                              type: string
                              minLength: 1
                              maxLength: 253
                              x-kubernetes-validations:
                                - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                                  message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                              description: The Secret's name.
                      mode:
                        description: Replaces the server's `mode`. A `Local` pool ignores the server's executor fields.
                        type: string
                        enum:
                          - Kubernetes
                          - Local
                      server:
                        description: Each field that is set here replaces that field of the server's `server`, except that the templates are merged.
                        type: object
                        properties:
                          cores:
                            description: "Cores that Spark counts on. Default: 1."
                            type: integer
                            minimum: 1
                            maximum: 1024
                          memory:
                            description: "JVM heap, such as `4g`, `4096m` or `4Gi`, which are all the same size. Default: `1g`."
                            type: string
                            maxLength: 16
                            x-kubernetes-validations:
                              - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                                message: must be a size with a unit, such as 512m, 4g or 4Gi
                              - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 449.0"
                                message: must be at least 450m, Spark's smallest heap
                          coreRequest:
                            description: "The pod's CPU request. Default: `cores`, or `coreLimit` if that is lower."
                            x-kubernetes-validations:
                              - rule: "type(self) == int ? self > 0 && self < 10000 : self >= '0' && self < 'A'"
                                message: must be a CPU amount above zero, such as 2, "1.5" or 500m
                            x-kubernetes-int-or-string: true
                            pattern: ^([0-9]{1,7}m|[0-9]{1,4}([.][0-9]{1,3})?)$
                            allOf:
                              - pattern: "[1-9]"
                          coreLimit:
                            description: "The pod's CPU limit. Default: none."
                            x-kubernetes-validations:
                              - rule: "type(self) == int ? self > 0 && self < 10000 : self >= '0' && self < 'A'"
                                message: must be a CPU amount above zero, such as 2, "1.5" or 500m
                            x-kubernetes-int-or-string: true
                            pattern: ^([0-9]{1,7}m|[0-9]{1,4}([.][0-9]{1,3})?)$
                            allOf:
                              - pattern: "[1-9]"
                          memoryOverhead:
                            description: "Memory beside the heap, for the JVM itself and Python workers. Default: `512m` and an eighth of the heap, or `768m` and a quarter in `Local` mode."
                            type: string
                            maxLength: 16
                            x-kubernetes-validations:
                              - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                                message: must be a size with a unit, such as 512m, 4g or 4Gi
                              - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 0.0"
                                message: must be more than zero, such as 512m
                          template:
                            description: A pod template that is merged into the driver pod, where Spark's container is `spark-kubernetes-driver`. Containers, variables, volumes and pull Secrets merge by name, mounts by path and ports by number. Other lists are replaced. Spark's container cannot be given a `command`, `args`, CPU, memory or probes here. It requests 2Gi of `ephemeral-storage` unless you set another amount. A `postStart` hook replaces the operator's own, which ends idle Python daemons and needs `bash` and `pgrep` in the image. The resource's own labels and annotations do not reach its pods, so put those here.
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                      executor:
                        description: Each field that is set here replaces that field of the server's `executor`, except that the templates are merged.
                        type: object
                        properties:
                          instances:
                            description: "How many executors. With dynamic allocation, how many at first. Default: 2."
                            type: integer
                            minimum: 1
                            maximum: 10000
                          cores:
                            description: "Cores that Spark counts on. Default: 1."
                            type: integer
                            minimum: 1
                            maximum: 1024
                          memory:
                            description: "JVM heap, such as `4g`, `4096m` or `4Gi`, which are all the same size. Default: `1g`."
                            type: string
                            maxLength: 16
                            x-kubernetes-validations:
                              - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                                message: must be a size with a unit, such as 512m, 4g or 4Gi
                              - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 449.0"
                                message: must be at least 450m, Spark's smallest heap
                          coreRequest:
                            description: "The pod's CPU request. Default: `cores`, or `coreLimit` if that is lower."
                            x-kubernetes-validations:
                              - rule: "type(self) == int ? self > 0 && self < 10000 : self >= '0' && self < 'A'"
                                message: must be a CPU amount above zero, such as 2, "1.5" or 500m
                            x-kubernetes-int-or-string: true
                            pattern: ^([0-9]{1,7}m|[0-9]{1,4}([.][0-9]{1,3})?)$
                            allOf:
                              - pattern: "[1-9]"
                          coreLimit:
                            description: "The pod's CPU limit. Default: none."
                            x-kubernetes-validations:
                              - rule: "type(self) == int ? self > 0 && self < 10000 : self >= '0' && self < 'A'"
                                message: must be a CPU amount above zero, such as 2, "1.5" or 500m
                            x-kubernetes-int-or-string: true
                            pattern: ^([0-9]{1,7}m|[0-9]{1,4}([.][0-9]{1,3})?)$
                            allOf:
                              - pattern: "[1-9]"
                          memoryOverhead:
                            description: "Memory beside the heap, for the JVM itself and Python workers. Default: a tenth of the heap, and at least `1g`."
                            type: string
                            maxLength: 16
                            x-kubernetes-validations:
                              - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                                message: must be a size with a unit, such as 512m, 4g or 4Gi
                              - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 0.0"
                                message: must be more than zero, such as 512m
                          scratchSize:
                            description: "The limit of each of an executor's three writable volumes, one of which holds shuffle and spill files. The kubelet evicts an executor that exceeds it. The pod requests this much `ephemeral-storage`, up to 4Gi, so request more in the template for large shuffles. Default: `20Gi`."
                            type: string
                            maxLength: 16
                            x-kubernetes-validations:
                              - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                                message: must be a size with a unit, such as 512m, 4g or 4Gi
                              - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 0.0"
                                message: must be more than zero, such as 512m
                          template:
                            description: A pod template that is merged into executor pods, in the same way as `server.template`. Spark's container is `spark-kubernetes-executor`. A volume named `spark-local-dir-*` takes the place of the scratch volume. Spark's `spark.decommission.enabled` replaces the hook that ends idle Python daemons.
                            type: object
                            x-kubernetes-preserve-unknown-fields: true
                      dynamicAllocation:
                        description: Replaces the server's `dynamicAllocation`.
                        type: object
                        x-kubernetes-validations:
                          - rule: "!has(self.minExecutors) || self.minExecutors <= (has(self.maxExecutors) ? self.maxExecutors : 10)"
                            message: must not be above maxExecutors (10 by default); lower it or raise maxExecutors
                            fieldPath: .minExecutors
                          - rule: "!has(self.initialExecutors) || self.initialExecutors <= (has(self.maxExecutors) ? self.maxExecutors : 10)"
                            message: must not be above maxExecutors (10 by default); lower it or raise maxExecutors
                            fieldPath: .initialExecutors
                        required:
                          - enabled
                        properties:
                          enabled:
                            type: boolean
                            description: Whether Spark adds and removes executors with the load.
                          minExecutors:
                            description: "Executors kept while idle. Default: 0."
                            type: integer
                            minimum: 0
                            maximum: 10000
                          initialExecutors:
                            description: "Executors at the start. Default: `minExecutors`."
                            type: integer
                            minimum: 0
                            maximum: 10000
                          maxExecutors:
                            description: "The most executors. Default: 10."
                            type: integer
                            minimum: 1
                            maximum: 10000
                      sparkConf:
                        description: Each setting here replaces the server's setting of that name. The server's other settings still apply.
                        type: object
                        additionalProperties:
                          x-kubernetes-preserve-unknown-fields: true
                      hadoopConf:
                        description: Each setting here replaces the server's setting of that name. The server's other settings still apply.
                        type: object
                        additionalProperties:
                          x-kubernetes-preserve-unknown-fields: true
                      sparkConfFrom:
                        description: Each setting here replaces the server's setting of that name. The server's other settings still apply.
                        maxItems: 100
                        type: array
                        items:
                          type: object
                          required:
                            - key
                            - secretKeyRef
                          properties:
                            key:
                              type: string
                              minLength: 1
                              maxLength: 512
                              description: The Spark key, such as `spark.hadoop.fs.s3a.secret.key`.
                            secretKeyRef:
                              type: object
                              description: Where the value is.
                              required:
                                - name
                                - key
                              properties:
                                name:
                                  type: string
                                  minLength: 1
                                  maxLength: 253
                                  x-kubernetes-validations:
                                    - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                                      message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                                  description: A Secret in the server's namespace.
                                key:
                                  type: string
                                  minLength: 1
                                  maxLength: 253
                                  description: The key in that Secret.
                      confFiles:
                        description: Replaces the server's `confFiles`.
                        maxItems: 20
                        type: array
                        items:
                          type: object
                          x-kubernetes-validations:
                            - rule: has(self.configMap) != has(self.secret)
                              message: must have either configMap or secret; give each source an entry of its own
                          properties:
                            configMap:
                              description: Each of its keys is a file.
                              type: object
                              required:
                                - name
                              properties:
                                name:
                                  type: string
                                  minLength: 1
                                  maxLength: 253
                                  x-kubernetes-validations:
                                    - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                                      message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                                  description: A ConfigMap in the server's namespace.
                            secret:
                              description: A Secret, for files that hold passwords. Each of its keys is a file.
                              type: object
                              required:
                                - name
                              properties:
                                name:
                                  type: string
                                  minLength: 1
                                  maxLength: 253
                                  x-kubernetes-validations:
                                    - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                                      message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                                  description: A Secret in the server's namespace.
                      deps:
                        description: Each field that is set here replaces that field of the server's `deps`.
                        type: object
                        properties:
                          packages:
                            description: Maven coordinates, `group:artifact:version`. The driver fetches them at each start.
                            maxItems: 100
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              x-kubernetes-validations:
                                - rule: self.matches('^[^, ]+$')
                                  message: must be one entry, with no comma or space
                          jars:
                            description: URLs of jars. `local:///path` names one in the image.
                            maxItems: 100
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              x-kubernetes-validations:
                                - rule: self.matches('^[^, ]+$')
                                  message: must be one entry, with no comma or space
                          repositories:
                            description: Further Maven repositories.
                            maxItems: 100
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              x-kubernetes-validations:
                                - rule: self.matches('^[^, ]+$')
                                  message: must be one entry, with no comma or space
                          excludePackages:
                            description: Dependencies to leave out, as `group:artifact`.
                            maxItems: 100
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 1024
                              x-kubernetes-validations:
                                - rule: self.matches('^[^, ]+$')
                                  message: must be one entry, with no comma or space
                      serviceAccount:
                        description: Replaces the server's `serviceAccount`. With `annotations`, the operator makes the ServiceAccount `<server>-pool-<pool>`.
                        type: object
                        x-kubernetes-validations:
                          - rule: "!has(self.name) || !has(self.annotations)"
                            message: cannot be used with name; annotate that ServiceAccount itself, or remove name
                            fieldPath: .annotations
                        properties:
                          name:
                            description: "An existing ServiceAccount. Default: the operator makes one, named like the Service."
                            type: string
                            minLength: 1
                            maxLength: 253
                            x-kubernetes-validations:
                              - rule: self.matches('^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$')
                                message: must be a Kubernetes name of lower-case letters, digits, - and ., such as my-name
                          annotations:
                            description: Annotations of the ServiceAccount that the operator makes, such as a cloud role.
                            type: object
                            additionalProperties:
                              type: string
                      omitRunAsUser:
                        description: Replaces the server's `omitRunAsUser`.
                        type: boolean
                      sessions:
                        description: Each field that is set here replaces that field of the server's `sessions`.
                        type: object
                        properties:
                          idleTimeout:
                            description: "Spark ends a session that makes no call for this long, and runs no query or stream. The operator renews sessions that are working, so keep this at 30 seconds or more, and well above any outage of the operator. Default: `1h`."
                            type: string
                            maxLength: 28
                            x-kubernetes-validations:
                              - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                                message: must be a duration in s, m, h or d, such as 90s or 1h30m
                              - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                                message: must be longer than zero; leave the field out to get its default
                          maxLifetime:
                            description: "The operator ends a session at this age, even a busy one. A session that has moved keeps its age. Changing this restarts nothing. Before Spark 4.3, a session whose `user_id` has control characters can be ended only once it has run a job. Default: no limit."
                            type: string
                            maxLength: 28
                            x-kubernetes-validations:
                              - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                                message: must be a duration in s, m, h or d, such as 90s or 1h30m
                              - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                                message: must be longer than zero; leave the field out to get its default
                      eventLog:
                        description: Replaces the server's `eventLog`. The history server shows only the server's own directory.
                        type: object
                        required:
                          - dir
                        properties:
                          dir:
                            type: string
                            minLength: 1
                            maxLength: 1024
                            description: A directory that exists and outlives the driver, such as `s3a://logs/spark`.
                heavyApps:
                  description: Sends applications that were heavy, or failed, to a pool of their own. A client names its application with `;app=NAME`, in at most 100 characters. A changed threshold also applies to past runs. The operator counts only the stages and requests that Spark still lists when it reads them.
                  type: object
                  required:
                    - pool
                  properties:
                    pool:
                      type: string
                      minLength: 1
                      maxLength: 30
                      x-kubernetes-validations:
                        - rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')
                          message: must be lower-case letters, digits and -, such as notebooks
                      description: "The pool for them, which has `driverPer: Session`."
                    taskTime:
                      description: "A run whose tasks took longer than this together is heavy. Eight cores that work for 15 minutes make `2h`. Default: no limit."
                      type: string
                      maxLength: 28
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]{1,6}[smhd]){1,4}$')
                          message: must be a duration in s, m, h or d, such as 90s or 1h30m
                        - rule: "!self.matches('^([0-9]{1,6}[smhd]){1,4}$') || self.matches('[1-9]')"
                          message: must be longer than zero; leave the field out to get its default
                    shuffleWrite:
                      description: "A run that wrote more shuffle data is heavy. Default: no limit."
                      type: string
                      maxLength: 16
                      x-kubernetes-validations:
                        - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                          message: must be a size with a unit, such as 512m, 4g or 4Gi
                        - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 0.0"
                          message: must be more than zero, such as 512m
                    spill:
                      description: "A run that spilled more to disk is heavy. Default: no limit."
                      type: string
                      maxLength: 16
                      x-kubernetes-validations:
                        - rule: self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$')
                          message: must be a size with a unit, such as 512m, 4g or 4Gi
                        - rule: "!self.matches('^[0-9]{1,9}([.][0-9]{1,3})?([kKmMgGtT][bB]?|[KMGT]i)$') || double(self.find('^[0-9.]+')) * (self.matches('[kK]') ? 1.0/1024.0 : self.matches('[mM]') ? 1.0 : self.matches('[gG]') ? 1024.0 : 1048576.0) > 0.0"
                          message: must be more than zero, such as 512m
            status:
              description: What the operator sees.
              default:
                observedGeneration: -1
              type: object
              properties:
                observedGeneration:
                  type: integer
                  description: The generation that this status describes.
                phase:
                  description: A one-word summary. Programs should read the conditions.
                  type: string
                  enum:
                    - Starting
                    - Running
                    - Restarting
                    - Unavailable
                    - Stopping
                    - Suspended
                    - Asleep
                    - Paused
                url:
                  description: The address for clients in the cluster, as a value for `SPARK_REMOTE`.
                  type: string
                sparkVersion:
                  description: The Spark version that is serving.
                  type: string
                sessions:
                  type: integer
                  description: Open sessions on all instances.
                executors:
                  type: integer
                  description: Running executors of all instances.
                conditions:
                  description: The server's state, by the kstatus rules.
                  type: array
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                    properties:
                      type:
                        type: string
                        description: "`Ready`, `Serving`, `Reconciling`, `Stalled`, `RestartPending`, `Degraded` or `DataOnDriver`."
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        description: The cause, in one word.
                      message:
                        type: string
                        description: The cause, and what to do about it.
                      observedGeneration:
                        type: integer
                        description: The generation that it was computed for.
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When `status` last changed.
                instances:
                  description: The server's drivers. An instance is never edited, only replaced.
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - state
                      - since
                      - createdAt
                      - sparkVersion
                      - specHash
                      - secretsHash
                      - routing
                    properties:
                      name:
                        type: string
                        description: The name of its Deployment and ConfigMap.
                      pool:
                        description: Its pool, on a server with pools.
                        type: string
                      member:
                        description: Its entry in `members`.
                        type: string
                      state:
                        type: string
                        enum:
                          - Starting
                          - Serving
                          - Draining
                          - Stopping
                          - Stopped
                        description: Where it is in its life. Of a `Stopped` one only the ConfigMap is left, to fall back on.
                      since:
                        type: string
                        format: date-time
                        description: When it entered that state.
                      createdAt:
                        type: string
                        format: date-time
                        description: When it was made.
                      sparkVersion:
                        type: string
                        description: Its Spark version.
                      specHash:
                        type: string
                        description: A digest of the settings that reach its pods.
                      secretsHash:
                        type: string
                        description: A keyed digest of the Secrets that it started with.
                      routing:
                        type: string
                        enum:
                          - Direct
                          - Gateway
                          - Authenticated
                        description: How clients reach it.
                      reason:
                        description: Why it replaced another instance.
                        type: string
                        enum:
                          - SpecChanged
                          - SecretChanged
                          - Requested
                          - HeapThreshold
                          - MaxAge
                          - Scheduled
                          - Unhealthy
                          - MemoryThreshold
                          - NodeDrain
                      restartRequest:
                        description: The value of the restart annotation when it was made.
                        type: string
                      poolRestartRequest:
                        description: The same for its pool's restart annotation.
                        type: string
                      servingSince:
                        description: When it first served.
                        type: string
                        format: date-time
                      dueReason:
                        description: Why it is due for replacement.
                        type: string
                        enum:
                          - SpecChanged
                          - SecretChanged
                          - Requested
                          - HeapThreshold
                          - MaxAge
                          - Scheduled
                          - Unhealthy
                          - MemoryThreshold
                          - NodeDrain
                      dueSince:
                        description: Since when it has been due.
                        type: string
                        format: date-time
                      postponedSince:
                        description: Since when it has been ready to serve, and waiting for the old instance's users.
                        type: string
                        format: date-time
                      downSince:
                        description: Since when its driver has not answered, or its pod has not been ready.
                        type: string
                        format: date-time
                      handover:
                        description: Some gateway pod may still send it new sessions.
                        type: boolean
                      closedAt:
                        description: When it was closed to sessions that are on their way, as the last step before its removal.
                        type: string
                      unrecorded:
                        description: It is from before the server had pools, so the gateway asks it about each new session.
                        type: boolean
                      evacuate:
                        description: Under `gateway.resume`, the gateway is taking its sessions off it.
                        type: string
                        enum:
                          - move
                          - park
                      hasLastingCatalog:
                        description: Under `gateway.resume`, its tables outlive it, so making one pins no session.
                        type: boolean
                      fallback:
                        description: It runs the last spec that served, because the current one does not start.
                        type: boolean
                      lastServed:
                        description: It served last, and nothing has taken its place yet.
                        type: boolean
                      pod:
                        description: Its driver pod.
                        type: string
                      answeredBy:
                        description: The pod UID and restart count of the driver that last answered.
                        type: string
                      lastExit:
                        description: Why its driver container last ended.
                        type: string
                      busy:
                        description: Whether removing it now could lose work.
                        type: boolean
                      sessions:
                        type: integer
                        description: Its open sessions.
                      executors:
                        type: integer
                        description: Its running executors.
                pools:
                  description: The pools of a server that has some, and removed ones that still drain.
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - drivers
                      - spare
                      - sessions
                      - waiting
                    properties:
                      name:
                        type: string
                        description: Its name.
                      drivers:
                        type: integer
                        description: Its members, spares included.
                      spare:
                        type: integer
                        description: Warm drivers that have no owner.
                      sessions:
                        type: integer
                        description: Open sessions on its drivers.
                      waiting:
                        type: integer
                        description: Sessions that wait for a driver.
                      idleSince:
                        description: Since when it has had no session, under `gateway.autoStop`.
                        type: string
                        format: date-time
                members:
                  description: The places for a driver in those pools. Each is replaced and healed by itself.
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - pool
                      - state
                      - since
                    properties:
                      name:
                        type: string
                        description: Unique in the server.
                      pool:
                        type: string
                        description: Its pool.
                      driverPer:
                        description: From its pool, when it was made.
                        type: string
                        enum:
                          - User
                          - Session
                      state:
                        type: string
                        enum:
                          - Shared
                          - Surplus
                          - Spare
                          - Owned
                          - Leaving
                        description: A `Surplus` member is shared, and no longer needed. A `Leaving` one drains, and gets no new driver.
                      since:
                        type: string
                        format: date-time
                        description: When it entered that state.
                      owner:
                        description: A digest of the user or session that it belongs to. It never changes.
                        type: string
                      parks:
                        description: It leaves because its sessions are quiet, and they are being parked.
                        type: boolean
                      replacing:
                        description: It holds one of the operator's places for a replacement.
                        type: boolean
                      failure:
                        description: Why its last attempt to start an instance was given up.
                        type: object
                        required:
                          - count
                          - reason
                          - message
                          - retryAt
                          - attempt
                        properties:
                          count:
                            type: integer
                            description: Failures in a row.
                          reason:
                            type: string
                            description: The last one's cause, in one word.
                          message:
                            type: string
                            description: The last one's cause.
                          retryAt:
                            type: string
                            format: date-time
                            description: When the operator tries again.
                          attempt:
                            type: string
                            description: A digest of what failed. A change to it ends the backoff.
                          fallbackTried:
                            description: The last spec that served has been started in the meantime.
                            type: boolean
                restart:
                  description: Past, due and future restarts.
                  type: object
                  properties:
                    next:
                      description: When the schedule or `maxAge` next makes a restart due.
                      type: string
                      format: date-time
                    last:
                      description: When clients were last switched to a new instance.
                      type: string
                      format: date-time
                    lastReason:
                      description: Why they were.
                      type: string
                      enum:
                        - SpecChanged
                        - SecretChanged
                        - Requested
                        - HeapThreshold
                        - MaxAge
                        - Scheduled
                        - Unhealthy
                        - MemoryThreshold
                        - NodeDrain
                    pendingReason:
                      description: Why a restart is due.
                      type: string
                      enum:
                        - SpecChanged
                        - SecretChanged
                        - Requested
                        - HeapThreshold
                        - MaxAge
                        - Scheduled
                        - Unhealthy
                        - MemoryThreshold
                        - NodeDrain
                    pendingSince:
                      description: Since when it has been due.
                      type: string
                      format: date-time
                    overdue:
                      description: It has been due for more than 24 hours.
                      type: boolean
                    blockedBy:
                      description: What a restart would have to wait for.
                      type: object
                      required:
                        - sessions
                        - requests
                        - jobs
                        - streams
                        - unknown
                      properties:
                        sessions:
                          type: integer
                          description: Open sessions.
                        requests:
                          type: integer
                          description: Running requests.
                        jobs:
                          type: integer
                          description: Running jobs.
                        streams:
                          type: integer
                          description: Active streaming queries.
                        unknown:
                          type: boolean
                          description: Activity cannot be read, which counts as busy.
                    failure:
                      description: Why the last attempt to start an instance was given up.
                      type: object
                      required:
                        - count
                        - reason
                        - message
                        - retryAt
                        - attempt
                      properties:
                        count:
                          type: integer
                          description: Failures in a row.
                        reason:
                          type: string
                          description: The last one's cause, in one word.
                        message:
                          type: string
                          description: The last one's cause.
                        retryAt:
                          type: string
                          format: date-time
                          description: When the operator tries again.
                        attempt:
                          type: string
                          description: A digest of what failed. A change to it ends the backoff.
                        fallbackTried:
                          description: The last spec that served has been started in the meantime.
                          type: boolean
                    recovery:
                      description: How the last valid spec treats a failed driver. It stays in force while the spec is invalid.
                      type: object
                      required:
                        - unhealthyAfterSeconds
                        - startupTimeoutSeconds
                        - recreate
                      properties:
                        unhealthyAfterSeconds:
                          type: integer
                          description: From `health.unhealthyAfter`.
                        startupTimeoutSeconds:
                          type: integer
                          description: From `health.startupTimeout`.
                        recreate:
                          type: boolean
                          description: From `restart.strategy`.
                    routingChangeSince:
                      description: Since when a server with pools has waited to turn its gateway or authentication on or off.
                      type: string
                      format: date-time
                    schedule:
                      description: The schedule and time zone in force.
                      type: string
                    scheduleSince:
                      description: When they were first seen. Earlier slots do not count.
                      type: string
                      format: date-time
                journalSeries:
                  description: Present once every gateway pod keeps journals. Those from before it are not used.
                  type: string
                sleep:
                  description: Present while `gateway.autoStop` has stopped the server.
                  type: object
                  required:
                    - since
                  properties:
                    since:
                      type: string
                      format: date-time
                      description: When it was stopped.
                    wakeRequest:
                      description: The gateway's last request for a driver at that time. A newer one wakes it.
                      type: string
