"""gateway-client.py ROUNDS: times PySpark against each connection string in TARGETS, in turns. Run by gateway.ts."""
import json
import os
import random
import sys
import time
from statistics import median

from pyspark.sql import SparkSession

ROWS = 5_000_000  # of five 8-byte columns: 200 MB


def milliseconds(work, spark):
    start = time.perf_counter()
    work(spark)
    return (time.perf_counter() - start) * 1000


def fetch(spark):
    table = spark.range(0, ROWS, 1, 8).selectExpr(*(f"id + {n} as c{n}" for n in range(5))).toArrow()
    assert table.num_rows == ROWS


def call(spark):
    spark.conf.get("spark.sql.shuffle.partitions")


def in_turns(work, count):
    """Gives each target's times. The order is shuffled, so that none always pays for the one before it."""
    names = list(sessions)
    times = {name: [] for name in names}
    for _ in range(count):
        for name in random.sample(names, len(names)):
            times[name].append(milliseconds(work, sessions[name]))
    return times


random.seed(1)
rounds = int(sys.argv[1])
sessions = {name: SparkSession.builder.remote(url).create() for name, url in json.loads(os.environ["TARGETS"]).items()}
in_turns(fetch, 1)
results = in_turns(fetch, rounds)
in_turns(call, 500)
calls = [in_turns(call, 100) for _ in range(rounds)]
for spark in sessions.values():
    spark.stop()
print(json.dumps({"result": results, "call": {name: [median(times[name]) for times in calls] for name in sessions}}))
