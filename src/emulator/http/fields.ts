import { httpDate, type Revision } from "../clock.ts";
import type { Range } from "../content/content.ts";
import { invalidHeader, invalidQuery, missingHeader, ServiceError } from "./errors.ts";
import type { ReplyHeaders, Request } from "./messages.ts";

export type Metadata = Record<string, string>;

const METADATA_PREFIX = "x-ms-meta-";
const MAX_METADATA_BYTES = 8192;

export interface Address {
  account: string;
  /** Or share. Empty at the level of the service. */
  container: string;
  /** Or file path. Empty at the level of a container. */
  blob: string;
}

export function parseAddress(path: string): Address {
  try {
    const [, account = "", container = "", ...rest] = decodeURIComponent(path).split("/");
    return { account, container, blob: rest.join("/") };
  } catch {
    throw new ServiceError(400, "InvalidUri", "The requested URI is not valid.");
  }
}

export function checkContainerName(name: string): void {
  if (!/^(?=.{3,63}$)[a-z0-9]+(-[a-z0-9]+)*$/.test(name)) {
    throw new ServiceError(400, "InvalidResourceName", "The specified resource name is invalid.");
  }
}

export function requiredHeader(request: Request, name: string): string {
  const value = request.headers[name];
  if (value === undefined) throw missingHeader(name);
  return value;
}

export function numberHeader(request: Request, name: string): number | undefined {
  const value = request.headers[name];
  if (value === undefined) return undefined;
  if (!/^\d+$/.test(value)) throw invalidHeader(name, value);
  return Number(value);
}

/** Undefined if malformed. An open range ends at Infinity. */
export function parseRange(value: string | undefined): Range | undefined {
  const match = /^bytes=(\d+)-(\d*)$/.exec(value ?? "");
  if (!match) return undefined;
  const range = { start: Number(match[1]), end: match[2] ? Number(match[2]) + 1 : Infinity };
  return range.start < range.end ? range : undefined;
}

export function rangeHeader(request: Request): string | undefined {
  return request.headers["x-ms-range"] ?? request.headers.range;
}

/** The range of a write, which must be given with both ends. */
export function writeRange(request: Request): Range {
  const value = rangeHeader(request);
  if (value === undefined) throw missingHeader("x-ms-range");
  const range = parseRange(value);
  if (!range || range.end === Infinity) throw invalidHeader("Range", value);
  return range;
}

/** A snapshot or version id, with all seven decimals. */
export function timeParameter(query: URLSearchParams, name: string): string | undefined {
  const values = query.getAll(name);
  if (values.length === 0) return undefined;
  const match = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,7}))?Z$/.exec(values.join());
  if (!match) throw invalidQuery(name);
  return `${match[1]}.${(match[2] ?? "").padEnd(7, "0")}Z`;
}

export function pageLimit(query: URLSearchParams, most: number): number {
  const value = query.get("maxresults");
  if (value === null) return most;
  if (!/^-?\d+$/.test(value)) throw invalidQuery("maxresults");
  if (Number(value) <= 0) {
    throw new ServiceError(400, "OutOfRangeQueryParameterValue", "maxresults must be positive.");
  }
  return Math.min(Number(value), most);
}

/** Undefined if the request has none. */
export function requestMetadata({ rawHeaders }: Request): Metadata | undefined {
  const entries: [string, string][] = [];
  for (let at = 0; at < rawHeaders.length; at += 2) {
    if (!rawHeaders[at]!.toLowerCase().startsWith(METADATA_PREFIX)) continue;
    entries.push([rawHeaders[at]!.slice(METADATA_PREFIX.length), rawHeaders[at + 1]!]);
  }
  const names = new Set(entries.map(([name]) => name.toLowerCase()));
  const isValid = ([name, value]: [string, string]) =>
    /^[a-z_]\w*$/i.test(name) && /^[\t -~]*$/.test(value);
  if (names.size < entries.length || !entries.every(isValid)) {
    throw new ServiceError(400, "InvalidMetadata", "The metadata specified is invalid.");
  }
  if (entries.flat().join("").length > MAX_METADATA_BYTES) {
    const message = "The size of the specified metadata exceeds the maximum size permitted.";
    throw new ServiceError(400, "MetadataTooLarge", message);
  }
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

export function metadataHeaders(metadata: Metadata): ReplyHeaders {
  return Object.fromEntries(
    Object.entries(metadata).map(([name, value]) => [METADATA_PREFIX + name, value]),
  );
}

export function revisionHeaders({ etag, modified }: Revision): ReplyHeaders {
  return { etag, "last-modified": httpDate(modified) };
}
