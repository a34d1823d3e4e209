import { identityOf } from "../../azure/storage/address.ts";
import type { Blob } from "../../azure/storage/blob.ts";
import { listByPrefix, type ListedBlob } from "../../azure/storage/container.ts";
import { field } from "../../azure/storage/metadata.ts";
import { SCRATCH_SUFFIX } from "../../copy/scratch.ts";
import { mapOrdered } from "../../plan/streams.ts";
import { requireBackup } from "./backup-blob.ts";
import {
  damagedPoints,
  decodeCheckpoint,
  decodePoint,
  kindOf,
  requireKnownFormat,
  type Checkpoint,
  type StoredPoint,
} from "./format.ts";

const LOOKUPS_AT_ONCE = 16;

/** What azbackup has put on one backup blob. Other people's snapshots are not in it. */
export interface Listing {
  blob: Blob;
  /** In the order of their commits. */
  points: StoredPoint[];
  checkpoints: Checkpoint[];
  damaged: string[];
  /** Whether the blob itself is there and marked as a backup. */
  exists: boolean;
  /** Whether a killed run has left its scratch blob. */
  hasScratch: boolean;
  /** Whether it may have old versions. */
  versioned: boolean;
}

const emptyListing = (blob: Blob): Listing => ({
  blob,
  points: [],
  checkpoints: [],
  damaged: [],
  exists: false,
  hasScratch: false,
  versioned: false,
});

export async function readListing(blob: Blob): Promise<Listing> {
  const { name } = blob.address;
  const scratch = name + SCRATCH_SUFFIX;
  const listing = emptyListing(blob);
  const wanted = (item: ListedBlob) => item.name === name || item.name === scratch;
  for await (const item of revealed(blob, listByPrefix(blob, scratch), wanted)) {
    if (item.name === name) add(listing, item);
    else if (item.name === scratch) listing.hasScratch ||= kindOf(item.metadata) === "scratch";
  }
  return genuine(listing);
}

/** Like `readListing`, but explains why there is no backup. */
export async function requireListing(blob: Blob): Promise<Listing> {
  const listing = await readListing(blob);
  if (!isBackup(listing)) await requireBackup(blob);
  return listing;
}

/** The backups among the blobs under a container or prefix. */
export async function listingsIn(
  prefix: Blob,
  items: AsyncIterable<ListedBlob>,
): Promise<Listing[]> {
  const listings = new Map<string, Listing>();
  const mayBeBackup = (item: ListedBlob) => item.type === "PageBlob" && !item.oldVersion;
  for await (const item of revealed(prefix, items, mayBeBackup)) {
    if (!mayBeBackup(item)) continue;
    const listing = listings.get(item.name) ?? emptyListing(prefix.sibling(item.name));
    add(listing, item);
    if (isBackup(listing)) listings.set(item.name, listing);
  }
  return [...listings.values()].map(genuine).filter(isBackup);
}

function add(listing: Listing, { snapshot, metadata }: ListedBlob): void {
  const url = listing.blob.displayUrl;
  requireKnownFormat(metadata, url);
  const kind = kindOf(metadata);
  if (!snapshot) {
    listing.exists = kind === "backup";
    listing.versioned = field(metadata, "versioned") !== undefined;
    listing.damaged = damagedPoints(metadata);
  } else if (kind === "point") listing.points.push(decodePoint(snapshot, metadata, url));
  else if (kind === "checkpoint")
    listing.checkpoints.push(decodeCheckpoint(snapshot, metadata, url));
}

/** A blob copied from a point hands the point's metadata to its snapshots. Those are left out. */
function genuine(listing: Listing): Listing {
  const here = identityOf(listing.blob.address);
  const runs = new Set<string>();
  const points = listing.points
    .filter(({ blob }) => listing.exists || blob === here)
    .sort((a, b) => (a.point.id < b.point.id ? -1 : 1))
    .filter(({ run }) => !runs.has(run) && runs.add(run));
  for (const { point } of points) point.damaged = listing.damaged.includes(point.id);
  return { ...listing, points };
}

const isBackup = ({ exists, points }: Listing) => exists || points.length > 0;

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
