import { randomUUID } from "node:crypto";
import { invalidHeader } from "../http/errors.ts";
import { numberHeader, requiredHeader, revisionHeaders } from "../http/fields.ts";
import type { Reply, Request } from "../http/messages.ts";
import { checkConditions } from "./conditions.ts";
import { checkDetached, checkIsBase, findState, type Context } from "./context.ts";
import type { Lease } from "./lease.ts";

export function leaseBlob(context: Context): Reply {
  const { request, world } = context;
  checkIsBase(request);
  const open = findState(context);
  checkDetached(open);
  checkConditions(request, open.state.revision);
  const { status, headers } = applyAction(request, open.blob.lease, world.clock.now());
  return { status, headers: { ...revisionHeaders(open.state.revision), ...headers } };
}

function applyAction(request: Request, lease: Lease, now: number): Reply {
  const action = requiredHeader(request, "x-ms-lease-action");
  const current = () => leaseId(request, "x-ms-lease-id");
  const proposed = () => leaseId(request, "x-ms-proposed-lease-id");
  switch (action) {
    case "acquire": {
      const id = request.headers["x-ms-proposed-lease-id"] ? proposed() : randomUUID();
      lease.acquire(id, durationMs(request), now);
      return { status: 201, headers: { "x-ms-lease-id": id } };
    }
    case "renew":
      lease.renew(current(), now);
      return { status: 200, headers: { "x-ms-lease-id": current() } };
    case "change":
      lease.change(current(), proposed(), now);
      return { status: 200, headers: { "x-ms-lease-id": proposed() } };
    case "release":
      lease.release(current());
      return { status: 200 };
    case "break": {
      const seconds = numberHeader(request, "x-ms-lease-break-period");
      if (seconds && seconds > 60) throw invalidHeader("x-ms-lease-break-period", String(seconds));
      const leftMs = lease.break(seconds && seconds * 1000, now);
      return { status: 202, headers: { "x-ms-lease-time": Math.ceil(leftMs / 1000) } };
    }
    default:
      throw invalidHeader("x-ms-lease-action", action);
  }
}

function leaseId(request: Request, header: string): string {
  const id = requiredHeader(request, header);
  if (!/^[\da-f]{8}(-?[\da-f]{4}){3}-?[\da-f]{12}$/i.test(id)) throw invalidHeader(header, id);
  return id.toLowerCase();
}

function durationMs(request: Request): number {
  const value = requiredHeader(request, "x-ms-lease-duration");
  if (value === "-1") return Infinity;
  const seconds = Number(value);
  if (Number.isInteger(seconds) && seconds >= 15 && seconds <= 60) return seconds * 1000;
  throw invalidHeader("x-ms-lease-duration", value);
}
