import { crc64Of, md5Of, type Piece } from "../content/pieces.ts";
import { invalidHeader, ServiceError } from "../http/errors.ts";
import type { ReplyHeaders, Request } from "../http/messages.ts";
import type { Settings } from "../settings.ts";

/** Checks the checksum that a write came with, and returns the one for its reply. */
export function transferChecksum(
  { headers }: Request,
  pieces: Piece[],
  unasked: Settings["replyChecksum"],
): ReplyHeaders {
  const isCopy = headers["x-ms-copy-source"] !== undefined;
  const md5 = headers[isCopy ? "x-ms-source-content-md5" : "content-md5"];
  const crc64 = headers[isCopy ? "x-ms-source-content-crc64" : "x-ms-content-crc64"];
  if (md5 && crc64) throw invalidHeader("x-ms-content-crc64", crc64);
  if (md5) return { "content-md5": confirm("Md5", md5, md5Of(pieces)) };
  if (crc64) return { "x-ms-content-crc64": confirm("Crc64", crc64, crc64Of(pieces)) };
  if (unasked === "md5") return { "content-md5": md5Of(pieces) };
  return unasked === "crc64" ? { "x-ms-content-crc64": crc64Of(pieces) } : {};
}

function confirm(kind: "Md5" | "Crc64", given: string, actual: string): string {
  if (given === actual) return actual;
  const name = kind.toUpperCase();
  const message =
    `The ${name} value specified in the request did not match ` +
    `with the ${name} value calculated by the server.`;
  const field = kind.slice(0, 3);
  const details = { [`UserSpecified${field}`]: given, [`ServerCalculated${field}`]: actual };
  throw new ServiceError(400, `${kind}Mismatch`, message, { details });
}
