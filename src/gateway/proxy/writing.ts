/** Writes to an HTTP/2 stream in few frames. */
import type { Writable } from "node:stream";

/** Below this size, one copy is cheaper than a frame for each piece. */
const JOIN_BELOW_BYTES = 4096;

/** Returns whether the target has room for more. */
export function writePieces(target: { write(chunk: Buffer): boolean }, pieces: Buffer[]): boolean {
  let size = 0;
  for (const piece of pieces) size += piece.length;
  if (pieces.length > 1 && size / pieces.length < JOIN_BELOW_BYTES) return target.write(Buffer.concat(pieces, size));
  let hasRoom = true;
  for (const piece of pieces) hasRoom = target.write(piece);
  return hasRoom;
}

/** Resolves once the stream has taken the pieces, or has closed. */
export function writeTo(target: Writable, pieces: Buffer[]): Promise<void> | undefined {
  if (target.destroyed || target.writableEnded || writePieces(target, pieces)) return undefined;
  return new Promise((resolve) => {
    const go = (): void => {
      target.off("drain", go).off("finish", go).off("close", go);
      resolve();
    };
    target.on("drain", go).on("finish", go).on("close", go);
  });
}

/** A request's end is usually just behind its bytes, and Spark waits for it. Held for a turn, both leave in one write. */
export function holdForATurn(target: Writable): void {
  target.cork();
  setImmediate(() => target.uncork());
}
