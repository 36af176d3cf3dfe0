/** A map that forgets the entry used longest ago once it is full. */
export class BoundedMap<V> extends Map<string, V> {
  constructor(private readonly capacity: number) {
    super();
  }

  override get(key: string): V | undefined {
    const value = super.get(key);
    if (value !== undefined) this.set(key, value);
    return value;
  }

  override set(key: string, value: V): this {
    super.delete(key);
    if (this.size >= this.capacity) super.delete(this.keys().next().value as string);
    return super.set(key, value);
  }
}

/** Keeps the latest results of a pure function. */
export function remembering<V>(capacity: number, compute: (key: string) => V): (key: string) => V {
  const results = new BoundedMap<V>(capacity);
  return (key) => {
    const known = results.get(key);
    if (known !== undefined) return known;
    const result = compute(key);
    results.set(key, result);
    return result;
  };
}
