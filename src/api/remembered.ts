/** Remembers up to `limit` results, forgetting the oldest first. */
export function remembered<K, V>(limit: number, compute: (key: K) => V): (key: K) => V {
  const results = new Map<K, V>();
  return (key) => {
    if (results.has(key)) return results.get(key) as V;
    const result = compute(key);
    if (results.size >= limit) results.delete(results.keys().next().value as K);
    results.set(key, result);
    return result;
  };
}
