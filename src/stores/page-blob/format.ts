import type { DiskDetails } from "../../azure/compute/disk-details.ts";
import type { Metadata } from "../../azure/storage/blob.ts";
import { encodeFields, field } from "../../azure/storage/metadata.ts";
import { AzbackupError } from "../../errors.ts";
import type { Consistency } from "../../plan/consistency.ts";
import { isSnapshotId } from "../../plan/quantities.ts";
import { timeInSnapshotId } from "../../plan/snapshot-time.ts";
import type { Origin } from "../../sources/source.ts";
import { DISK, having, maybeText, optional, SET, whole, type Test } from "../fields.ts";
import {
  isAhead,
  readSet,
  type NewPoint,
  type PointMode,
  type PointSet,
  type RestorePoint,
} from "../point.ts";

/** docs/internals/format.md describes it. Raise it only for a change that older releases would misread. */
const FORMAT = 1;

export interface StoredPoint {
  point: RestorePoint;
  run: string;
  /** The backup blob's ETag at the commit: while it stays, nothing has written to the blob. */
  etag?: string;
  /** The blob that it was committed on. */
  blob?: string;
  madePinned?: boolean;
  origin?: StoredOrigin;
}

/** What a copy knows of its original. It has an `order` only where a clock had gone back. */
export type StoredOrigin = Partial<Origin>;

/** Says that the backup's snapshot `id` equals the source's snapshot on the bytes before `end`. */
export interface Checkpoint {
  id: string;
  source: string;
  sourceSnapshot: string;
  size: number;
  end: number;
  /** The mode that its run was told to use, if any. */
  forced?: string;
}

export interface BackupHeader {
  /** Marks the source snapshots that serve this backup. */
  id: string;
  /** The blob that the id was given to. On any other, the header has come with a copy. */
  home?: string;
  /** Who took the lease last. */
  holder?: string;
  /** The source snapshot that the last run read, which a killed one leaves behind. */
  using?: string;
  /** The newest point (or "none") at a time when verifying found a difference. */
  suspect?: string;
  /** The ids of the points that are known to be wrong. */
  damaged?: string[];
  /** Where the next slice to be checked against the source begins. */
  checked?: number;
  /** How much the source has been changing. */
  load?: string;
  /** Whether the blob has had versions that may not have been removed. */
  versioned?: "true";
}

const ORIGIN = having({
  order: optional(Number.isFinite),
  sealer: maybeText,
  lineage: maybeText,
  turn: optional(whole()),
});

export const kindOf = (metadata: Metadata): string | undefined => field(metadata, "kind");

export const encodeHeader = (header: BackupHeader): Metadata =>
  encodeFields({
    kind: "backup",
    format: FORMAT,
    ...header,
    damaged: header.damaged?.join() || undefined,
  });

export function decodeHeader(metadata: Metadata, url: string): BackupHeader {
  const { text } = reader(metadata, url);
  return {
    id: text("id"),
    home: field(metadata, "home"),
    holder: field(metadata, "holder"),
    using: field(metadata, "using"),
    suspect: field(metadata, "suspect"),
    damaged: damagedPoints(metadata),
    checked: Number(field(metadata, "checked")) || undefined,
    load: field(metadata, "load"),
    versioned: field(metadata, "versioned") ? "true" : undefined,
  };
}

export function damagedPoints(header: Metadata): string[] {
  // Before there was such a list, a verify that failed left only `suspect`, and this holder.
  const suspected = field(header, "holder")?.startsWith("a verify") && field(header, "suspect");
  const listed = field(header, "damaged")?.split(",") ?? [];
  return [...new Set([...listed, suspected || ""])].filter(isSnapshotId);
}

export const encodePoint = ({
  point,
  run,
  etag,
  blob,
  origin,
}: Omit<StoredPoint, "point"> & { point: NewPoint }): Metadata =>
  encodeFields({
    kind: "point",
    format: FORMAT,
    run,
    etag,
    blob,
    origin: JSON.stringify(origin),
    originaltime: point.originalTime,
    source: point.source,
    snapshot: point.sourceSnapshot,
    taken:
      timeInSnapshotId(point.sourceSnapshot) === point.snapshotTime
        ? undefined
        : point.snapshotTime,
    time: point.time,
    size: point.size,
    mode: point.mode,
    changed: point.changedBytes,
    cleared: point.clearedBytes,
    sourcechanged: point.sourceChangedBytes,
    unusual: point.unusual && "true",
    copied: point.copiedBytes,
    verified: point.verified ? "true" : undefined,
    pin: point.pin,
    consistency: point.consistency,
    missed: point.missedConsistency,
    set: JSON.stringify(point.set),
    disk: JSON.stringify(point.disk),
  });

export function decodePoint(id: string, metadata: Metadata, url: string): StoredPoint {
  const { text, number, json } = reader(metadata, `${url}?snapshot=${id}`);
  const taken = field(metadata, "taken") ?? timeInSnapshotId(text("snapshot"));
  const set = json<PointSet>("set", SET);
  const point: RestorePoint = {
    id,
    ...timesOf(id, taken, field(metadata, "time")),
    size: number("size"),
    source: text("source"),
    sourceSnapshot: text("snapshot"),
    mode: text("mode") as PointMode,
    changedBytes: number("changed"),
    clearedBytes: number("cleared"),
    ...(field(metadata, "sourcechanged") && { sourceChangedBytes: number("sourcechanged") }),
    ...(field(metadata, "unusual") && { unusual: true }),
    copiedBytes: number("copied"),
    verified: field(metadata, "verified") === "true",
    damaged: false,
    pin: field(metadata, "pin"),
    consistency: field(metadata, "consistency") as Consistency | undefined,
    missedConsistency: field(metadata, "missed") as Consistency | undefined,
    set: set && readSet(set),
    disk: json<DiskDetails>("disk", DISK),
  };
  const [etag, blob] = [field(metadata, "etag"), field(metadata, "blob")];
  const origin = json<StoredOrigin>("origin", ORIGIN);
  if (origin?.order) point.misdated = true;
  if (field(metadata, "originaltime")) point.originalTime = text("originaltime");
  const madePinned = point.pin !== undefined;
  return { point, run: text("run"), etag, blob, madePinned, ...(origin && { origin }) };
}

/** No state is newer than its commit, whatever the clock that stamped it said. A copy has its original's. */
export function timesOf(
  pointId: string,
  taken = "",
  original = "",
): Pick<RestorePoint, "time" | "snapshotTime"> {
  const claimed = isAhead(original, Date.parse(pointId)) ? NaN : Date.parse(original);
  const time = new Date(claimed || pointId).toISOString();
  const earlier = Date.parse(taken) < Date.parse(time);
  return { time, snapshotTime: earlier ? new Date(taken).toISOString() : time };
}

export const encodeCheckpoint = (checkpoint: Omit<Checkpoint, "id">): Metadata =>
  encodeFields({
    kind: "checkpoint",
    format: FORMAT,
    source: checkpoint.source,
    snapshot: checkpoint.sourceSnapshot,
    size: checkpoint.size,
    end: checkpoint.end,
    forced: checkpoint.forced,
  });

export function decodeCheckpoint(id: string, metadata: Metadata, url: string): Checkpoint {
  const { text, number } = reader(metadata, `${url}?snapshot=${id}`);
  return {
    id,
    source: text("source"),
    sourceSnapshot: text("snapshot"),
    size: number("size"),
    end: number("end"),
    forced: field(metadata, "forced"),
  };
}

export function requireKnownFormat(metadata: Metadata, url: string): void {
  const format = Number(field(metadata, "format"));
  if (!(format > FORMAT)) return;
  throw new AzbackupError(
    "FORMAT_TOO_NEW",
    `The backup ${url} has format ${format}, and this azbackup knows formats up to ${FORMAT}.`,
    "Upgrade azbackup. The backup is unharmed.",
    "backup",
  );
}

function reader(metadata: Metadata, url: string) {
  const damaged = (name: string) =>
    new AzbackupError(
      "BACKUP_DAMAGED",
      `The metadata of the backup ${url} has no valid azbackup_${name}.`,
      "Something else has edited it. Put the field back (docs/internals/format.md), or use a new backup blob.",
      "backup",
    );
  const text = (name: string) => {
    const value = field(metadata, name);
    if (!value) throw damaged(name);
    return value;
  };
  const number = (name: string) => {
    if (!/^\d+$/.test(text(name))) throw damaged(name);
    return Number(text(name));
  };
  const json = <T>(name: string, isValid: Test): T | undefined => {
    if (!field(metadata, name)) return undefined;
    try {
      const value = JSON.parse(text(name)) as T;
      if (isValid(value)) return value;
    } catch {
      // Reported below.
    }
    throw damaged(name);
  };
  requireKnownFormat(metadata, url);
  number("format");
  return { text, number, json };
}
