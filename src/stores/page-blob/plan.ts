import type { Checksums } from "../../copy/checksums.ts";
import { pageBlobImage } from "../../copy/page-blob.ts";
import type { Extents } from "../../plan/ranges.ts";
import type { Original, Snapshot, Source } from "../../sources/source.ts";
import { Changes } from "../changes.ts";
import { lastPointOf } from "../last-point.ts";
import type { RunOptions } from "../run-options.ts";
import type { Catalog, RunPlan, Writes } from "../store.ts";
import type { FoundBackup } from "./backup-blob.ts";
import type { StoredOrigin } from "./format.ts";
import { changesFor, historyOf, type BlobHistory } from "./history.ts";
import type { Listing } from "./listing.ts";

export interface BlobPlan extends RunPlan {
  catalog: Catalog;
  /** `size` is that of the blob, if it is resized before the changes are read. */
  writesFor(snapshot: Snapshot, checksums: Checksums, time: number, size?: number): Writes;
  history: BlobHistory;
  origin?: StoredOrigin;
  /** A premium blob allows one snapshot in ten minutes. The commit needs it, so there are no checkpoints. */
  premium: boolean;
}

/** A page blob takes each change as it is. */
const asTheyAre = (changed: Extents) => changed;

export function planRun(
  catalog: Catalog,
  { blob, info, listing }: FoundBackup & { listing: Listing },
  source: Source,
  { mode: asked = "auto", mergeGap, newSource }: RunOptions,
): BlobPlan {
  const last = lastPointOf(catalog, source, newSource);
  // What another sealer of the original has left here may be a thief's, and could fool a comparison.
  const { sealer } = source.original?.origin ?? {};
  const mode =
    sealer && (listing.points.at(-1)?.origin?.sealer ?? sealer) !== sealer ? "full" : asked;
  const checkpoints = listing.checkpoints.filter((one) =>
    one.sourceSnapshot.endsWith(sealer ?? ""),
  );
  const history = historyOf({ ...listing, checkpoints }, info, source, last, mode);
  const premium = /^P\d/.test(info.tier ?? "");
  return {
    catalog,
    last,
    history,
    origin: source.original && originAmong(listing, source.original, blob.session.now()),
    premium,
    startsAfresh: () => false,
    writesFor(snapshot, checksums, _, size?: number) {
      const backup = pageBlobImage(blob, size ?? info.length);
      const inputs = {
        snapshot,
        backup,
        checksums,
        mode,
        recheck: premium && !sealer,
        distrustsLeftovers: Boolean(sealer),
      };
      return { changes: changesFor(blob, history, inputs), mergeGap, widen: asTheyAre };
    },
  };
}

/** What follows a point from the future needs no order of its own, since Azure takes no such point. */
function originAmong(
  { points }: Listing,
  original: Original,
  now: number,
): StoredOrigin | undefined {
  const { origin, time } = original;
  const { lineage, turn, sealer } = origin;
  const ordersOf = (later: boolean) =>
    points
      .filter((one) => lineage && original.precedes(one.point, one.origin) === later)
      .map((one) => one.origin?.order ?? Date.parse(one.point.snapshotTime));
  const [after, before] = [Math.max(...ordersOf(false)), Math.min(...ordersOf(true))];
  const own = Date.parse(time);
  const lifted = Math.max(origin.order <= now ? origin.order : 0, after + 1);
  const isLifted = lifted > own + 1;
  const isTooLate = (isLifted ? lifted : Math.min(own, origin.order)) >= before;
  const order = isTooLate
    ? (Math.max(after, before - 1000) + before) / 2
    : isLifted
      ? lifted
      : undefined;
  const known = { order, lineage, turn, sealer };
  return Object.values(known).some((value) => value !== undefined) ? known : undefined;
}

export const firstRun = ({ mergeGap }: RunOptions): RunPlan => ({
  startsAfresh: () => true,
  writesFor(snapshot, checksums) {
    const backup = { ...snapshot, allocated: () => [] };
    const history = { hasPoints: false, suspect: false };
    const changes = new Changes({ snapshot, backup, history, checksums, mode: "full" });
    return { changes, mergeGap, widen: asTheyAre };
  },
});
