import type { Metadata } from "./blob.ts";

const PREFIX = "azbackup_";

export type Fields = Record<string, string | number | undefined>;

/** Metadata travels in HTTP headers, so anything but plain ASCII is percent-encoded. */
export function encodeFields(fields: Fields): Metadata {
  const metadata: Metadata = {};
  for (const [name, value] of Object.entries(fields)) {
    if (value === undefined) continue;
    // By way of UTF-8, since half a character cannot be percent-encoded.
    const text = Buffer.from(String(value)).toString();
    metadata[PREFIX + name] = text.replace(/[^\w.,:/=@+-]+/g, encodeURIComponent);
  }
  return metadata;
}

/** Azure counts the names too. */
export const fitsOnABlob = (metadata: Metadata): boolean =>
  Object.entries(metadata).flat().join("").length <= 8192;

export function field(metadata: Metadata, name: string): string | undefined {
  const value = metadata[PREFIX + name];
  if (value === undefined) return undefined;
  try {
    return decodeURIComponent(String(value));
  } catch {
    return String(value);
  }
}

/** What other people and tools have put there, which is ours to keep but not to read. */
export const foreignFields = (metadata: Metadata): Metadata =>
  Object.fromEntries(Object.entries(metadata).filter(([name]) => !name.startsWith(PREFIX)));

export const withoutFields = (metadata: Metadata, ...names: string[]): Metadata =>
  Object.fromEntries(
    Object.entries(metadata).filter(([key]) => !names.some((name) => key === PREFIX + name)),
  );
