/** Whether a stored object still says what the operator sent. The API server adds defaults and drops empty values. */
import { isRecord } from "../api/digest.ts";
import { quantity } from "../api/units.ts";

/** An extra key in one of these changes which pods it selects. */
const EXACT_FIELDS = new Set(["selector", "podSelector", "matchLabels"]);

function isBlank(value: unknown): boolean {
  if (Array.isArray(value)) return value.length === 0;
  return isRecord(value) ? Object.values(value).every(isBlank) : !value;
}

export function covers(live: unknown, desired: unknown, field = "", parent = ""): boolean {
  if (desired === undefined || live === desired) return true;
  if (live === undefined || live === null) return isBlank(desired);
  if (Array.isArray(desired)) {
    return (
      Array.isArray(live) && live.length === desired.length && desired.every((item, index) => covers(live[index], item))
    );
  }
  if (isRecord(desired)) {
    if (!isRecord(live) || (EXACT_FIELDS.has(field) && Object.keys(live).some((key) => desired[key] === undefined)))
      return false;
    return Object.entries(desired).every(([key, value]) => covers(live[key], value, key, field));
  }
  const isQuantity = parent === "requests" || parent === "limits" || field === "sizeLimit";
  return isQuantity && quantity(desired) !== undefined && quantity(desired) === quantity(live);
}
