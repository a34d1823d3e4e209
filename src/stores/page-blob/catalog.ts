import { identityOf } from "../../azure/storage/address.ts";
import type { Blob } from "../../azure/storage/blob.ts";
import { listByPrefix, type ListedBlob } from "../../azure/storage/container.ts";
import { SCRATCH_SUFFIX } from "../../copy/scratch.ts";
import { AzbackupError } from "../../errors.ts";
import { mapOrdered } from "../../plan/streams.ts";
import { requireBackup } from "./backup-blob.ts";
import {
  damagedPoints,
  decodeCheckpoint,
  decodePoint,
  kindOf,
  requireKnownFormat,
} from "./format.ts";
import type { Checkpoint, StoredPoint } from "./format.ts";

const LOOKUPS_AT_ONCE = 16;

/** What azbackup has put on one backup blob. Other people's snapshots are not in it. */
export interface Catalog {
  blob: Blob;
  /** In the order of their commits. */
  points: StoredPoint[];
  checkpoints: Checkpoint[];
  damaged: string[];
  /** Whether the blob itself is there and marked as a backup. */
  exists: boolean;
  /** Whether a killed run has left its scratch blob. */
  hasScratch: boolean;
}

const emptyCatalog = (blob: Blob): Catalog => ({
  blob,
  points: [],
  checkpoints: [],
  damaged: [],
  exists: false,
  hasScratch: false,
});

export async function readCatalog(blob: Blob): Promise<Catalog> {
  const { name } = blob.address;
  const scratch = name + SCRATCH_SUFFIX;
  const catalog = emptyCatalog(blob);
  const wanted = (item: ListedBlob) => item.name === name || item.name === scratch;
  for await (const item of revealed(blob, listByPrefix(blob, scratch), wanted)) {
    if (item.name === name) add(catalog, item);
    else if (item.name === scratch) catalog.hasScratch ||= kindOf(item.metadata) === "scratch";
  }
  return genuine(catalog);
}

/** Like `readCatalog`, but explains why there is no backup. */
export async function requireCatalog(blob: Blob): Promise<Catalog> {
  const catalog = await readCatalog(blob);
  if (!isBackup(catalog)) await requireBackup(blob);
  return catalog;
}

/** Every backup under a container or prefix, by name. Finding none is an error. */
export async function readCatalogsUnder(prefix: Blob): Promise<Catalog[]> {
  const catalogs = new Map<string, Catalog>();
  const mayBeBackup = (item: ListedBlob) => item.type === "PageBlob";
  for await (const item of revealed(prefix, listByPrefix(prefix), mayBeBackup)) {
    if (!mayBeBackup(item)) continue;
    const catalog = catalogs.get(item.name) ?? emptyCatalog(prefix.sibling(item.name));
    add(catalog, item);
    if (isBackup(catalog)) catalogs.set(item.name, catalog);
  }
  const backups = [...catalogs.values()].map(genuine).filter(isBackup);
  if (backups.length > 0) return backups;
  throw new AzbackupError(
    "BACKUP_NOT_FOUND",
    `There is no backup under ${prefix.displayUrl}.`,
    "Check the container and the prefix; names are case-sensitive.",
    "backup",
  );
}

function add(catalog: Catalog, { snapshot, metadata }: ListedBlob): void {
  const url = catalog.blob.displayUrl;
  requireKnownFormat(metadata, url);
  const kind = kindOf(metadata);
  if (!snapshot) {
    catalog.exists = kind === "backup";
    catalog.damaged = damagedPoints(metadata);
  } else if (kind === "point") catalog.points.push(decodePoint(snapshot, metadata, url));
  else if (kind === "checkpoint")
    catalog.checkpoints.push(decodeCheckpoint(snapshot, metadata, url));
}

/** A blob copied from a point hands the point's metadata to its snapshots. Those are left out. */
function genuine(catalog: Catalog): Catalog {
  const here = identityOf(catalog.blob.address);
  const runs = new Set<string>();
  const points = catalog.points
    .filter(({ blob }) => catalog.exists || blob === here)
    .sort((a, b) => (a.point.id < b.point.id ? -1 : 1))
    .filter(({ run }) => !runs.has(run) && runs.add(run));
  for (const { point } of points) point.damaged = catalog.damaged.includes(point.id);
  return { ...catalog, points };
}

const isBackup = ({ exists, points }: Catalog) => exists || points.length > 0;

/** Fetches the metadata that a customer-provided key keeps out of the listing. */
function revealed(
  location: Blob,
  items: AsyncIterable<ListedBlob>,
  wanted: (item: ListedBlob) => boolean,
): AsyncGenerator<ListedBlob> {
  return mapOrdered(items, LOOKUPS_AT_ONCE, async (item) => {
    if (!item.metadataHidden || !wanted(item)) return item;
    const info = await location.sibling(item.name).at(item.snapshot).infoIfExists();
    return { ...item, metadata: info?.metadata ?? {} };
  });
}
