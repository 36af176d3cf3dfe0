/** Time as something that tests can replace. */
export interface Clock {
  /** In milliseconds. */
  now(): number;
  /** Runs the action once after the delay, and returns the function that cancels it. */
  after(ms: number, action: () => void): () => void;
}

function after(ms: number, action: () => void): () => void {
  const timer = setTimeout(action, ms);
  return () => clearTimeout(timer);
}

/** For times that are stored, or compared with another machine's. */
export const wallClock: Clock = { now: () => Date.now(), after };

/** It never goes back. */
export const steadyClock: Clock = { now: () => performance.now(), after };
