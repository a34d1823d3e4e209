import { invalidQuery } from "./errors.ts";

/** Where a listing goes on, and whether the page before was an empty one. */
export interface Marker {
  position: string;
  afterEmptyPage: boolean;
}

export function encodeMarker(position: string | number, afterEmptyPage = false): string {
  return `2!${afterEmptyPage ? 1 : 0}!${Buffer.from(String(position)).toString("base64url")}`;
}

export function requestMarker(query: URLSearchParams, name = "marker"): Marker | undefined {
  const value = query.get(name);
  if (!value) return undefined;
  const match = /^2!([01])!([\w-]*)$/.exec(value);
  if (!match) throw invalidQuery(name);
  const position = Buffer.from(match[2]!, "base64url").toString();
  return { position, afterEmptyPage: match[1] === "1" };
}

/** One page of items that are sorted by `key`. */
export function pageOf<Item extends { key: string }>(
  items: Item[],
  marker: Marker | undefined,
  limit: number,
): { page: Item[]; nextMarker: string } {
  const rest = items.filter((item) => item.key >= (marker?.position ?? ""));
  const next = rest[limit];
  return { page: rest.slice(0, limit), nextMarker: next ? encodeMarker(next.key) : "" };
}
