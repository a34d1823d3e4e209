import { AzbackupError } from "../../errors.ts";
import {
  Entries,
  ENTRY_BYTES,
  Malformed,
  MOST_RECORD_BYTES,
  requireWholeClusters,
  sha256Of,
  TRAILER_BYTES,
  recordBeforeTrailer,
} from "../../formats/layer-index.ts";
import { CLUSTER, headerOf, layOut, type Layout } from "../../formats/qcow2.ts";
import { PAGE, pagesOf } from "../../plan/ranges.ts";
import { count } from "../../text.ts";
import type { RestorePoint } from "../point.ts";
import type { Folder, VaultFile } from "./folder.ts";
import type { ParsedName } from "./names.ts";
import { NewerFormat, type FileRecord } from "./record.ts";

/** Why a file cannot be built on or restored from. */
export interface Fault {
  file: string;
  kind: "missing" | "replaced" | "unreadable" | "too new" | "archived" | "corrupt";
  /** Follows "it". */
  cause: string;
  /** Where the account keeps versions, deleting or replacing a file only hides it. */
  versionId?: string;
  hidden?: boolean;
  /** Why it could not be read at all. */
  refusal?: AzbackupError;
}

/** One qcow2 file of a vault: the layer that makes a point, or a part below it. */
export interface Layer extends ParsedName {
  file: VaultFile;
  record: FileRecord;
  /** The SHA-256 of its record, which covers its index and, through that, its data. */
  identity: string;
  /** When Azure first stored it. */
  written?: Date;
  /** Whose seal it has, if that holds. */
  sealer?: string;
  /** Who has vouched for that sealer as a disk of a set. */
  setSealer?: string;
  /** Who has vouched for it as a copy. */
  copier?: string;
  parent?: Layer;
  /** Its own; its parent's is in its parent. */
  fault?: Fault;
}

/** From a layer down to the full one, as far as they are there. */
export function chainOf(top: Layer | undefined): Layer[] {
  const chain = [];
  for (let layer = top; layer; layer = layer.parent) chain.push(layer);
  return chain;
}

/** The files that make up one point: its layer, then its parts. */
export function filesOf(layer: Layer): Layer[] {
  const own = [];
  for (let file: Layer | undefined = layer; file?.number === layer.number; file = file.parent)
    own.push(file);
  return own;
}

/** The record at the end of the file itself. */
export async function readRecordText(
  folder: Folder,
  file: VaultFile,
  expected = MOST_RECORD_BYTES,
): Promise<string> {
  const start = Math.max(0, file.length - expected - TRAILER_BYTES);
  return recordBeforeTrailer(
    file.length > 0 ? await folder.read(file, { start, end: file.length }) : Buffer.alloc(0),
  );
}

/** Throws `Malformed` unless the file ends in the record that it was listed with. */
export async function confirmRecord(folder: Folder, { file, identity }: Layer): Promise<void> {
  if (file.record === undefined) return;
  if (sha256Of(await readRecordText(folder, file)) !== identity)
    throw new Malformed("has another record than its metadata says");
}

export async function readEntries(
  folder: Folder,
  file: VaultFile,
  { index }: FileRecord,
): Promise<Entries> {
  const range = { start: index.at, end: index.at + index.count * ENTRY_BYTES };
  const bytes = index.count > 0 ? await folder.read(file, range) : Buffer.alloc(0);
  if (sha256Of(bytes) !== index.sha256)
    throw new Malformed("has an index that does not match its checksum");
  return new Entries(bytes);
}

/** Checks the index, and that QEMU would find the same disk and the same parent by the header. */
export async function readIndex(
  folder: Folder,
  layer: Layer,
): Promise<{ entries: Entries; layout: Layout }> {
  const { file, record } = layer;
  const [entries, header] = await Promise.all([
    readEntries(folder, file, record),
    folder.read(file, { start: 0, end: Math.min(PAGE, file.length) }),
    confirmRecord(folder, layer),
  ]);
  const diskBytes = pagesOf(record.size).end;
  requireWholeClusters(entries, diskBytes);
  const layout = layOut(diskBytes, entries);
  const window = entries.span();
  const agrees =
    layout.end * CLUSTER === record.index.at &&
    window.start === record.window.start &&
    window.end === record.window.end;
  if (!agrees) throw new Malformed("has an index that does not fit the file");
  if (!headerOf(layout, record.parent?.file).subarray(0, PAGE).equals(header)) {
    throw new Malformed("has a header that does not agree with its index");
  }
  return { entries, layout };
}

const WAYS_BACK: Record<Fault["kind"], string> = {
  missing:
    "Undelete it if the account has soft delete, or put it back from a copy of the vault. Check that no lifecycle rule deletes layers.",
  replaced: "Put the original back, from a copy of the vault.",
  unreadable:
    "Put the original back from a copy of the vault or, if it never was a layer, delete it.",
  "too new": "Upgrade azbackup. The backup is unharmed.",
  archived:
    "Rehydrate it (az storage blob set-tier --tier Cool), which takes up to 15 hours, and keep lifecycle rules away from the vault.",
  corrupt: "Put the original back from a copy of the vault, and run azbackup verify.",
};

function wayBack({ kind, versionId, hidden }: Fault): string {
  if (kind === "archived" && hidden)
    return `Azure cannot rehydrate an old version. Copy its version ${versionId} over the layer's own name (az storage blob copy start --source-uri "<layer>?versionid=${versionId}" --tier Cool), which takes up to 15 hours.`;
  if (!versionId || kind === "too new" || kind === "archived") return WAYS_BACK[kind];
  return `${WAYS_BACK[kind]} azbackup reads its version ${versionId}, so that is the one to delete first (--version-id).`;
}

const MOST_NAMED = 5;

export function faultError(url: string, fault: Fault, needing: RestorePoint[] = []): AzbackupError {
  const { file, kind, cause } = fault;
  const ids = needing.slice(-MOST_NAMED).map(({ id }) => id);
  const more = needing.length > ids.length ? ` and ${needing.length - ids.length} earlier` : "";
  const points =
    ids.length > 0
      ? ` It is needed by ${count(needing.length, "point")}: ${ids.join(", ")}${more}.`
      : "";
  return new AzbackupError(
    kind === "too new" ? "FORMAT_TOO_NEW" : "BACKUP_DAMAGED",
    `The layer ${file} of the vault ${url} cannot be used: it ${cause}.${points}`,
    wayBack(fault),
    "backup",
  );
}

/** Turns what the parsers throw into a fault; anything else is thrown on. */
export function faultIn(file: string, error: unknown, kind: Fault["kind"] = "unreadable"): Fault {
  if (!(error instanceof Malformed)) throw error;
  return { file, kind: error instanceof NewerFormat ? "too new" : kind, cause: error.message };
}
