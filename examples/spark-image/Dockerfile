# The official Spark image, with what Python UDFs, Python's foreachBatch and s3a:// paths need.
# Choose other versions with --build-arg SPARK_IMAGE=... and --build-arg PYTHON_VERSION=...
ARG SPARK_IMAGE=docker.io/apache/spark:4.1.4
FROM ${SPARK_IMAGE}
USER root

# hadoop-aws must match the image's Hadoop exactly. Spark's own Ivy fetches it, with the AWS SDK that it was built for.
RUN hadoop=$(basename "$SPARK_HOME"/jars/hadoop-client-api-*.jar .jar) \
 && java -jar "$SPARK_HOME"/jars/ivy-*.jar -warn -cache /tmp/ivy \
      -dependency org.apache.hadoop hadoop-aws "${hadoop##*-}" -confs default -types jar \
      -retrieve "$SPARK_HOME/jars/[artifact]-[revision].[ext]" \
 && rm -rf /tmp/ivy

# Clients that send Python code need this minor version too. The image's own Python is 3.10, and PySpark 4.3 needs 3.11,
# so this one comes from conda-forge. Rattler is a conda installer that pip can fetch. It can crash while Python shuts down,
# so the script exits at once.
ARG PYTHON_VERSION=3.11
RUN python3 -m pip install --no-cache-dir --target /tmp/rattler 'py-rattler==0.28.*' \
 && PYTHONPATH=/tmp/rattler HOME=/tmp/rattler python3 -c "import asyncio, os, rattler; \
packages = asyncio.run(rattler.solve(['conda-forge'], ['python=$PYTHON_VERSION', 'pip'], virtual_packages=rattler.VirtualPackage.detect())); \
asyncio.run(rattler.install(packages, '/opt/python', show_progress=False)); os._exit(0)" \
 && rm -rf /tmp/rattler
ENV PYSPARK_PYTHON=/opt/python/bin/python3

# Pandas UDFs need the first two, and from Spark 4.2 all Python UDFs do. foreachBatch runs a Connect client on the
# driver, which needs the rest.
RUN "$PYSPARK_PYTHON" -m pip install --no-cache-dir 'pandas>=2.2,<3' 'pyarrow>=18' \
      grpcio grpcio-status googleapis-common-protos zstandard

USER spark
