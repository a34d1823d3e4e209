import { randomUUID } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { TLSSocket } from "node:tls";
import { httpDate } from "../clock.ts";
import { MIB } from "../content/content.ts";
import { chunksOf, lengthOf, stored } from "../content/pieces.ts";
import type { Reply, Request, RequestHeaders } from "./messages.ts";

const STREAM_ABOVE = 4 * MIB;

/** Rejects if the client goes away before the end of the body. */
export function readRequest(incoming: IncomingMessage): Promise<Request> {
  const url = incoming.url ?? "/";
  const queryAt = url.includes("?") ? url.indexOf("?") : url.length;
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    incoming.on("data", (chunk: Buffer) => chunks.push(chunk));
    incoming.on("error", reject);
    incoming.on("end", () =>
      resolve({
        method: incoming.method ?? "GET",
        path: url.slice(0, queryAt),
        query: new URLSearchParams(url.slice(queryAt)),
        headers: incoming.headers as RequestHeaders,
        rawHeaders: incoming.rawHeaders,
        body: Buffer.concat(chunks),
        secure: incoming.socket instanceof TLSSocket,
      }),
    );
  });
}

export async function sendReply(response: ServerResponse, reply: Reply, now: number) {
  const { body = "" } = reply;
  writeHead(response, reply, now);
  if (typeof body === "string") {
    response.end(body);
  } else if (lengthOf(body) > STREAM_ABOVE) {
    await pipeline(Readable.from(chunksOf(body)), response);
  } else {
    response.cork();
    for (const chunk of chunksOf(body)) response.write(chunk);
    response.end();
  }
}

export async function sendHalfReply(response: ServerResponse, reply: Reply, now: number) {
  const { body = "" } = reply;
  const pieces = typeof body === "string" ? stored(Buffer.from(body)) : body;
  let left = response.req.method === "HEAD" ? 0 : Math.floor(lengthOf(pieces) / 2);
  if (left > 0) writeHead(response, reply, now);
  for (const chunk of chunksOf(pieces)) {
    if (left <= 0 || response.destroyed) break;
    await new Promise((resolve) => response.write(chunk.subarray(0, left), resolve));
    left -= chunk.length;
  }
  response.destroy();
}

export function resetConnection(response: ServerResponse): void {
  const { socket } = response;
  // Node can send a TCP reset only on a plain socket.
  if (!socket || socket.destroyed || socket instanceof TLSSocket) response.destroy();
  else socket.resetAndDestroy();
}

function writeHead(response: ServerResponse, reply: Reply, now: number): void {
  const { body = "" } = reply;
  const all: Reply["headers"] = {
    date: httpDate(now),
    "content-length": typeof body === "string" ? Buffer.byteLength(body) : lengthOf(body),
    "x-ms-request-id": randomUUID(),
    "x-ms-version": response.req.headers["x-ms-version"] as string | undefined,
    "x-ms-client-request-id": response.req.headers["x-ms-client-request-id"] as string | undefined,
    ...reply.headers,
  };
  const flat: string[] = [];
  for (const name in all) if (all[name] !== undefined) flat.push(name, String(all[name]));
  response.writeHead(reply.status, flat);
}
