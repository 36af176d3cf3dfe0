# A large shared server on EKS, with a cloud role and a node of its own for the driver.
# Needs that role and node pool, the image from spark-image/Dockerfile, and the folder of eventLog.dir.
apiVersion: sparkconnect.dev/v1alpha1
kind: SparkConnectServer
metadata:
  name: warehouse
spec:
  sparkVersion: 4.1.4
  image: registry.example.com/spark-python-s3:4.1.4
  serviceAccount:
    annotations:
      eks.amazonaws.com/role-arn: arn:aws:iam::111122223333:role/spark-warehouse
  server:
    cores: 8
    memory: 32g
    memoryOverhead: 8g
    template:
      spec:
        # During a restart two drivers run, so this pool must be able to grow to two nodes.
        nodeSelector: {example.com/pool: spark-driver}
        tolerations:
          - {key: example.com/pool, value: spark-driver, effect: NoSchedule}
  executor: {cores: 4, memory: 16g, memoryOverhead: 4g, scratchSize: 200Gi}
  dynamicAllocation: {enabled: true, minExecutors: 2, maxExecutors: 50}
  sparkConf:
    # A broadcast table is built in the heap that all users share. Small joins get slower; a hint still broadcasts.
    spark.sql.autoBroadcastJoinThreshold: -1
    spark.driver.maxResultSize: 2g
  hadoopConf:
    # S3A's default list of providers does not read the role's token.
    fs.s3a.aws.credentials.provider: software.amazon.awssdk.auth.credentials.WebIdentityTokenFileCredentialsProvider
  sessions: {idleTimeout: 2h}
  restart:
    schedule: "0 3 * * *"
    timeZone: Europe/Berlin
    window: 4h
    heapThresholdPercent: 80
  eventLog: {dir: s3a://example-logs/warehouse}
  historyServer: {enabled: true}
  networkPolicy:
    enabled: true
    from:
      - namespaceSelector:
          matchLabels: {kubernetes.io/metadata.name: notebooks}
