import { identityOf } from "../../azure/storage/address.ts";
import { listByPrefix } from "../../azure/storage/container.ts";
import { field } from "../../azure/storage/metadata.ts";
import { SCRATCH_SUFFIX } from "../../copy/scratch.ts";
import { AzbackupError } from "../../errors.ts";
import { collect } from "../../plan/streams.ts";
import { count } from "../../text.ts";
import type { Catalog, Removal } from "../store.ts";
import { kindOf } from "./format.ts";
import type { LockedBackup } from "./lock.ts";
import { statesOf } from "./usage.ts";
import { removeOwnVersions } from "./versions.ts";

/** A blob cannot go without its snapshots, so one of someone else's stops it. */
export async function removalOf(locked: LockedBackup, catalog: Catalog): Promise<Removal> {
  const { fence, header, listing, found } = locked;
  const { blob } = fence;
  const snapshots = (await statesOf(blob)).filter(({ snapshot }) => snapshot);
  const known = new Set([...catalog.points, ...listing.checkpoints].map(({ id }) => id));
  const foreign = snapshots.filter(
    ({ snapshot = "", metadata }) => !known.has(snapshot) && kindOf(metadata) !== "point",
  );
  if (foreign.length > 0) {
    throw new AzbackupError(
      "CANNOT_FORGET",
      `The backup ${blob.displayUrl} has ${count(foreign.length, "snapshot")} that azbackup did not take, such as ${foreign[0]?.snapshot}.`,
      "Delete those yourself, with az storage blob delete --snapshot, and try again.",
      "backup",
    );
  }
  const isOwnId = header.home ? header.home === identityOf(blob.address) : known.size > 0;
  return {
    catalog,
    backupId: isOwnId ? header.id : undefined,
    async remove() {
      for (const { snapshot = "" } of snapshots) await blob.deleteSnapshot(snapshot);
      if (listing.hasScratch)
        await blob.sibling(blob.address.name + SCRATCH_SUFFIX).deleteWithSnapshots();
      await removeOwnVersions(locked);
      await blob.delete(fence.lease.id);
      if (!found.versionId) return;
      // Deleting it has made its last state a version.
      for (const { name, oldVersion, metadata } of await collect(
        listByPrefix(blob, blob.address.name, ["versions"]),
      )) {
        if (name === blob.address.name && oldVersion && field(metadata, "id") === header.id)
          await blob.deleteVersion(oldVersion);
      }
    },
  };
}
