# Delta tables that are registered in a Hive metastore, for SQL and DataFrames.
# Needs that metastore, and the image and the Secret s3 as in iceberg-s3.yaml.
# Python's DeltaTable class also needs Delta's own Connect plugin, which is not set up here.
apiVersion: sparkconnect.dev/v1alpha1
kind: SparkConnectServer
metadata:
  name: delta
spec:
  sparkVersion: 4.1.4
  image: registry.example.com/spark-python-s3:4.1.4
  server: {cores: 2, memory: 8g}
  executor: {instances: 4, cores: 4, memory: 8g}
  deps:
    packages:
      - io.delta:delta-spark_4.1_2.13:4.1.0
  sparkConf:
    spark.sql.extensions: io.delta.sql.DeltaSparkSessionExtension
    spark.sql.catalog.spark_catalog: org.apache.spark.sql.delta.catalog.DeltaCatalog
    spark.sql.catalogImplementation: hive
    spark.sql.warehouse.dir: s3a://example-lake/warehouse
  hadoopConf:
    hive.metastore.uris: thrift://metastore.hive.svc:9083
  sparkConfFrom:
    - {key: spark.hadoop.fs.s3a.access.key, secretKeyRef: {name: s3, key: access-key}}
    - {key: spark.hadoop.fs.s3a.secret.key, secretKeyRef: {name: s3, key: secret-key}}
