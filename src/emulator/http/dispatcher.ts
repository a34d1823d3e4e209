import type { IncomingMessage, ServerResponse } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import type { World } from "../world.ts";
import { errorReply, ServiceError } from "./errors.ts";
import type { Fault, Interceptor, LandedRequest, LoggedRequest, RequestInfo } from "./faults.ts";
import type { Call, Landing, Reply, Request, Router } from "./messages.ts";
import { Throttle } from "./throttle.ts";
import { readRequest, resetConnection, sendHalfReply, sendReply } from "./wire.ts";

const USUAL_CODES: Record<number, string> = { 403: "AuthorizationFailure", 503: "ServerBusy" };

/** Takes each request through faults, throttling and latency to its service, and back. */
export class Dispatcher {
  intercept: Interceptor | undefined;
  readonly log: LoggedRequest[] = [];
  readonly #world: World;
  readonly #throttle = new Throttle();
  #late = new Map<RequestInfo, Landing>();
  /** Raised by a reset, so that requests from before it cannot touch the new data. */
  #epoch = 0;

  constructor(world: World) {
    this.#world = world;
  }

  get lateRequests(): RequestInfo[] {
    return [...this.#late.keys()];
  }

  reset(): void {
    this.#epoch++;
    this.intercept = undefined;
    this.log.length = 0;
    this.#late.clear();
    this.#throttle.reset();
  }

  land(request: RequestInfo): LandedRequest {
    const landing = this.#late.get(request);
    if (!landing) throw new RangeError("No such request is held");
    this.#late.delete(request);
    const { status, headers } = landing();
    return { ...request, status, code: headers?.["x-ms-error-code"]?.toString() };
  }

  serve(router: Router, incoming: IncomingMessage, response: ServerResponse): void {
    this.#serve(router, incoming, response).catch(() => response.destroy());
  }

  async #serve(router: Router, incoming: IncomingMessage, response: ServerResponse) {
    const { settings, counters, clock } = this.#world;
    const epoch = this.#epoch;
    const request = await readRequest(incoming);
    const call = recognise(router, request);
    const entry = describe(call, request, incoming.url ?? "");
    counters.recordArrival(call.operation);
    if (settings.logRequests) this.log.push(entry);

    let fault: Fault | undefined;
    let refusal: Reply | undefined;
    let delayMs = settings.latencyMs;
    try {
      if (this.intercept) fault = (await this.intercept(entry)) ?? undefined;
      if (!fault && call.loads) delayMs += this.#throttle.admit(call.loads(), performance.now());
    } catch (error) {
      refusal = errorReply(error, call.errorFormat);
    }
    if (delayMs > 0) await sleep(delayMs, undefined, { ref: false });
    if (epoch !== this.#epoch) return resetConnection(response);

    const reply = refusal ?? this.#act(call, entry, fault);
    entry.status = reply?.status ?? 0;
    counters.recordOutcome(call.operation, entry.status);
    if (fault?.type === "hang") return;
    if (!reply || fault?.type === "lose-reply") return resetConnection(response);
    if (call.version) reply.headers = { ...reply.headers, "x-ms-version": call.version };
    await (fault?.type === "truncate" ? sendHalfReply : sendReply)(response, reply, clock.now());
  }

  #act(call: Call, request: RequestInfo, fault: Fault | undefined): Reply | undefined {
    switch (fault?.type) {
      case "reset":
      case "hang":
        return undefined;
      case "late":
        this.#late.set(request, call.twoPhase ? begin(call) : () => begin(call)());
        return undefined;
      case "reply": {
        if (fault.afterActing) begin(call)();
        const { status, code = USUAL_CODES[status] ?? "InternalError", headers } = fault;
        const error = new ServiceError(status, code, fault.message ?? "An injected fault.", {
          headers,
        });
        return errorReply(error, call.errorFormat);
      }
      default:
        return begin(call)();
    }
  }
}

/** Runs what happens on arrival and returns the rest. Neither half throws. */
function begin(call: Call): Landing {
  const attempt = <Result>(step: () => Result) => {
    try {
      return step();
    } catch (error) {
      return errorReply(error, call.errorFormat);
    }
  };
  const outcome = attempt(call.run);
  return () => (typeof outcome === "function" ? attempt(outcome) : outcome);
}

function recognise(router: Router, request: Request): Call {
  try {
    return router(request);
  } catch (error) {
    return { operation: "Unknown", errorFormat: "xml", run: () => errorReply(error, "xml") };
  }
}

function describe(call: Call, { method, headers, secure }: Request, target: string): LoggedRequest {
  const { operation, account, container, blob } = call;
  const url = `${secure ? "https" : "http"}://${headers.host}${target}`;
  return { operation, method, url, account, container, blob, headers, status: 0 };
}
