import {
  ENTRY_BYTES,
  Malformed,
  MOST_ENTRIES,
  sha256Of,
  TRAILER_BYTES,
  type Entries,
} from "../../formats/layer-index.ts";
import { isSnapshotId } from "../../plan/quantities.ts";
import { MAX_VAULT_DISK, pagesOf, type Range } from "../../plan/ranges.ts";
import type { Origin } from "../../sources/source.ts";
import {
  DISK,
  flag,
  having,
  maybeText,
  optional,
  SET,
  text,
  time,
  wellFormed,
  whole,
  type Test,
} from "../fields.ts";
import type { RestorePoint } from "../point.ts";
import { inOrder, parseName } from "./names.ts";

/** docs/internals/format.md describes it. Raise it only for a change that older releases would misread. */
export const VAULT_FORMAT = 1;

export type StoredFields = Omit<
  RestorePoint,
  "damaged" | "layer" | "protectedUntil" | "protectionLocked" | "storedAt" | "stranger" | "misdated"
>;

/** What every file with entries says of itself. */
export interface FileRecord {
  format: number;
  /** Its own name or, in a note of progress, that of the file on which the blocks are staged. */
  file: string;
  /** The disk's exact length. */
  size: number;
  /** Where its entries begin in the file, how many there are, their SHA-256, and the record's seal. */
  index: { at: number; count: number; sha256: string; seal?: string };
  /** The part of the disk that the entries lie in. */
  window: Range;
  parent?: { file: string; identity: string };
  /** Only in a layer. */
  point?: StoredFields;
  level?: number;
  /** Where the next slice to be checked against the source begins. */
  checked?: number;
  /** How much the source has been changing. */
  load?: string;
  /** Set if the point's pin lasts only as long as its pin file. */
  pinFile?: boolean;
  /** Set if azbackup chose the tier, and so must not leave it early. */
  autoTier?: boolean;
  /** When the first layer with this one's sealer was committed, if that was another. */
  sealedSince?: string;
  /** Set by a run that deletes the secret, as one with a snapshot of the user's does. */
  lastSeal?: boolean;
  /** In a set: shows which key has vouched for this layer's sealer. */
  setSeal?: string;
  /** When a point of another backup was copied here. */
  copiedAt?: string;
  /** What was known of it there. The seal shows who copied it, whichever sealer it has. */
  origin?: Origin & {
    seal?: string;
    /** The number of the layer that it belongs before, if a newer point was here first. */
    before?: number;
    /** Set if its time is behind that of a point which it follows. */
    behind?: boolean;
  };
  /** Only in a note of progress. */
  state?: { source: string; snapshot: string };
}

export class NewerFormat extends Malformed {}

const sha256 = text(/^[0-9a-f]{64}$/);
const offset = whole(MAX_VAULT_DISK);

const POINT = having({
  id: (value) => typeof value === "string" && isSnapshotId(value),
  time,
  snapshotTime: time,
  size: offset,
  source: text(),
  sourceSnapshot: wellFormed,
  mode: text(/^(full|incremental|compare)$/),
  changedBytes: whole(),
  clearedBytes: whole(),
  copiedBytes: whole(),
  sourceChangedBytes: optional(whole()),
  unusual: optional(flag),
  verified: flag,
  pin: maybeText,
  originalTime: optional(time),
  consistency: maybeText,
  missedConsistency: maybeText,
  set: optional(SET),
  disk: optional(DISK),
});

const FIELDS: Record<string, Test> = {
  format: (value) => value === VAULT_FORMAT,
  file: text(),
  size: offset,
  index: having({ at: whole(), count: whole(MOST_ENTRIES), sha256 }),
  window: having({ start: offset, end: offset }),
  parent: optional(having({ file: text(), identity: sha256 })),
  point: optional(POINT),
  level: optional(whole(9)),
  checked: optional(offset),
  load: maybeText,
  pinFile: optional(flag),
  autoTier: optional(flag),
  sealedSince: optional(time),
  lastSeal: optional(flag),
  copiedAt: optional(time),
  origin: optional(
    having({
      order: Number.isFinite,
      lineage: maybeText,
      turn: optional(whole()),
      sealer: maybeText,
      backdated: optional(flag),
      stranger: optional(flag),
      before: optional(whole()),
      behind: optional(flag),
    }),
  ),
  state: optional(having({ source: text(), snapshot: text() })),
};

/** Reads the record of the file `name`, which is `length` bytes long. Throws `Malformed`. */
export function parseRecord(json: string, name: string, length: number): FileRecord {
  const fields = parseObject(json);
  if (typeof fields.format === "number" && fields.format > VAULT_FORMAT) {
    throw new NewerFormat(
      `has format ${fields.format}, and this azbackup knows formats up to ${VAULT_FORMAT}`,
    );
  }
  const [invalid] = Object.entries(FIELDS).find(([field, test]) => !test(fields[field])) ?? [];
  if (invalid) throw new Malformed(`has no valid "${invalid}" in its record`);
  const record = fields as unknown as FileRecord;
  const { index, parent, point, size, window } = record;
  const expected = index.at + index.count * ENTRY_BYTES + Buffer.byteLength(json) + TRAILER_BYTES;
  if (length !== expected) throw new Malformed(`is ${length} bytes long, and not ${expected}`);

  const own = parseName(name);
  if (own?.kind === "progress") return record;
  // Readers skip the index outside the window, and so would never find that it is wrong.
  if (index.count > 0 && (window.start >= window.end || window.end > pagesOf(size).end))
    throw new Malformed('has no valid "window" in its record');
  if (!own || record.file !== name) throw new Malformed("is another layer under this name");
  const described =
    own.kind === "layer" ? point?.size === size && point.snapshotTime <= point.time : !point;
  if (!described) throw new Malformed("does not describe its point");
  // Only an earlier file of the same folder, which rules out loops too.
  const earlier = parent && parseName(parent.file);
  const allowed =
    earlier?.kind === "layer" || (earlier?.kind === "part" && earlier.number === own.number);
  if (parent && !(allowed && inOrder(earlier, own) < 0))
    throw new Malformed("names a parent that is no earlier layer of this vault");
  return record;
}

/** Copying such a field would give its object fields that no check has seen. */
const withoutPrototypes = (name: string, value: unknown) =>
  name === "__proto__" ? undefined : value;

function parseObject(json: string): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(json, withoutPrototypes);
    if (typeof value === "object" && value !== null) return value as Record<string, unknown>;
  } catch {
    // Said below.
  }
  throw new Malformed("has a record that is not JSON");
}

/** The fields that follow from a file's entries. */
export const describeEntries = (
  entries: Entries,
  at: number,
): Pick<FileRecord, "format" | "index" | "window"> => ({
  format: VAULT_FORMAT,
  index: { at, count: entries.count, sha256: sha256Of(entries.bytes) },
  window: entries.span(),
});
