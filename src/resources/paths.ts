/** The operator's files in `CONFIG_DIRECTORY`, inside Spark's pods. */

export const PROPERTIES_FILE = "spark.properties";
export const EXECUTOR_TEMPLATE_FILE = "executor.yaml";
export const POOLS_FILE = "fairscheduler.xml";
