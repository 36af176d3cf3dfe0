/** Reads the answer to one of the gateway's own calls. */
import type { ClientHttp2Stream, IncomingHttpHeaders } from "node:http2";
import { valuesAt } from "../../../spark/protobuf.ts";
import { RESULT_COMPLETE } from "../../proxy/messages.ts";
import { NO_BYTES, Reframer } from "./reframer.ts";

const MAX_REPLY_BYTES = 4 * 1024 * 1024;

export interface Answer {
  trailers: IncomingHttpHeaders;
  /** Undefined if it was too large. */
  lastMessage: Buffer | undefined;
  isComplete: boolean;
}

export function readAnswer(stream: ClientHttp2Stream): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const answer: Answer = { trailers: {}, lastMessage: undefined, isComplete: false };
    const reframer = new Reframer(
      (length) => {
        const read: Buffer[] | undefined = length <= MAX_REPLY_BYTES ? [] : undefined;
        const suffix = (): Buffer => {
          answer.lastMessage = read && Buffer.concat(read);
          answer.isComplete ||= valuesAt(answer.lastMessage ?? NO_BYTES, [RESULT_COMPLETE]).length > 0;
          return NO_BYTES;
        };
        return { suffixBytes: 0, take: (bytes) => void read?.push(bytes), suffix };
      },
      () => {},
    );
    const keep = (received: IncomingHttpHeaders): void => {
      answer.trailers = received;
    };
    const finish = (): void =>
      "grpc-status" in answer.trailers ? resolve(answer) : reject(new Error("the driver gave no status"));
    stream.on("response", keep).on("trailers", keep).on("error", reject).on("close", finish);
    // Trailers are announced a tick later than the end of the data can be.
    stream.on("end", () => setImmediate(finish));
    stream.on("data", (chunk: Buffer) => {
      try {
        reframer.push(chunk);
      } catch (error) {
        stream.destroy(error as Error);
      }
    });
  });
}
