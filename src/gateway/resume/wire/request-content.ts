import { sessionKey } from "../../../api/driver.ts";
import { PREFIX_BYTES } from "../../../spark/grpc.ts";
import { integerOf, readFields, textAt, valuesAt } from "../../../spark/protobuf.ts";
import type { RouteRequest } from "../../placement/contract.ts";
import { idFieldsOf } from "../../proxy/messages.ts";
import type { CallKind, ClassifyOptions } from "../call-kind.ts";
import { classify, kindByMethod } from "../classify/classify.ts";
import type { CallContent } from "../contract.ts";
import { PART_BYTES } from "./exchange.ts";
import type { Queries } from "./queries.ts";
import type { RequestBody } from "./request-body.ts";

export interface Operation {
  /** Its name among the replica's `Queries`. */
  key: string;
  id: string;
  isReattachable: boolean;
  lastResponseId?: string;
}

/** What a request says, as far as it is held whole. */
export class RequestContent implements CallContent {
  /** Of an `ExecutePlan` or a `ReattachExecute`. */
  readonly operation: Operation | undefined;
  readonly operationId: string | undefined;
  readonly reattachesTo: string | undefined;
  readonly #method: string;
  #classified: { kind: CallKind; hasLastingCatalog: boolean } | undefined;

  constructor(
    request: RouteRequest,
    private readonly body: RequestBody,
    queries: Queries | undefined,
  ) {
    const { method } = request;
    const message = method === "ExecutePlan" || method === "ReattachExecute" ? this.#message : undefined;
    const operation = message && readOperation(request, message);
    this.#method = method;
    this.operation = operation;
    if (method === "ExecutePlan") this.operationId = operation?.id;
    else if (operation && !queries?.has(operation.key)) this.reattachesTo = operation.id;
  }

  kind(options: ClassifyOptions): CallKind {
    const { hasLastingCatalog } = options;
    if (this.#classified?.hasLastingCatalog !== hasLastingCatalog) {
      const message = this.#message;
      const kind = message ? classify(this.#method, message, options) : kindUnread(this.#method);
      this.#classified = { kind, hasLastingCatalog };
    }
    return this.#classified.kind;
  }

  /** By the last answer of `kind`. */
  get isRead(): boolean {
    return this.#classified?.kind.kind === "read";
  }

  get parts(): Buffer[] {
    const { whole = Buffer.alloc(0) } = this.body;
    const count = Math.ceil(whole.length / PART_BYTES);
    return Array.from({ length: count }, (_, at) => whole.subarray(at * PART_BYTES, (at + 1) * PART_BYTES));
  }

  get observedId(): string | undefined {
    const { request: field } = idFieldsOf(this.#method);
    const message = this.#message;
    return message && field !== undefined ? textAt(message, [field]) : undefined;
  }

  get #message(): Buffer | undefined {
    return this.body.whole?.subarray(PREFIX_BYTES);
  }
}

function kindUnread(method: string): CallKind {
  return kindByMethod(method) ?? { kind: "pin", pin: { cause: "TooLarge", call: method } };
}

function readOperation({ method, session }: RouteRequest, message: Buffer): Operation {
  const isReattach = method === "ReattachExecute";
  const id = textAt(message, [isReattach ? 3 : 6]) ?? "";
  const key = `${sessionKey(session)} ${id}`;
  return isReattach
    ? { key, id, isReattachable: true, lastResponseId: textAt(message, [5]) }
    : { key, id, isReattachable: isReattachable(message) };
}

function isReattachable(request: Buffer): boolean {
  try {
    return valuesAt(request, [5, 1]).some((options) =>
      readFields(options).some((f) => f.number === 1 && integerOf(f) > 0),
    );
  } catch {
    // Spark cannot read it either.
    return false;
  }
}
