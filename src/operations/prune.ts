import pLimit from "p-limit";
import { withSession, type Session } from "../azure/session.ts";
import { Shared } from "../azure/shared.ts";
import { usageError, type AzbackupError } from "../errors.ts";
import type { CommonOptions } from "../options.ts";
import { checkPolicy, type RetentionPolicy } from "../plan/retention.ts";
import { openBackupLocation, requireBackup } from "../stores/page-blob/backup-blob.ts";
import type { Catalog } from "../stores/page-blob/catalog.ts";
import type { RestorePoint } from "../stores/page-blob/format.ts";
import { lockBackup, type LockedBackup } from "../stores/page-blob/lock.ts";
import { reasonsToKeep } from "../stores/keeping.ts";
import { bySnapshotTime } from "../stores/select-point.ts";
import { folderOf } from "../stores/sets.ts";
import { removeOwnVersions } from "../stores/page-blob/versions.ts";
import { catalogsAt } from "./list.ts";

const GROUPS_AT_ONCE = 8;

export interface PruneOptions extends CommonOptions {
  keep: RetentionPolicy;
  dryRun?: boolean;
  lockWaitMs?: number;
  /** @internal Only this VM's sets, directly under the prefix. */
  onlyVm?: string;
}

export type PrunedPoint = RestorePoint & { backup: string };

export interface PruneResult {
  dryRun: boolean;
  kept: (PrunedPoint & { reasons: string[] })[];
  removed: PrunedPoint[];
  /** Old versions of the backup blobs, which an account with blob versioning had kept. */
  removedVersions: number;
  /** Backups under a prefix that could not be pruned while others could. */
  failed: { backup: string; error: { code: string; message: string; hint: string } }[];
}

/** Deletes the points that a policy does not keep, in one backup or in all under a prefix. */
export async function prune(backupUrl: string, given: PruneOptions): Promise<PruneResult> {
  const options = { shared: new Shared(), ...given };
  const { keep, dryRun = false, onlyVm } = options;
  checkPolicy(keep);
  const { catalogs, prefix } = await withSession(options, (session) =>
    catalogsAt(session, backupUrl),
  );
  if (!prefix) catalogs.forEach(refuseOneOfASet);

  const result: PruneResult = { dryRun, kept: [], removed: [], removedVersions: 0, failed: [] };
  const errors: AzbackupError[] = [];
  const ofTheVm = (catalog: Catalog) =>
    !onlyVm || (folderOf(catalog) === prefix?.name && vmsOf(catalog).includes(onlyVm));
  const groups = sharingVms(catalogs).filter((group) => group.some(ofTheVm));
  await pLimit(GROUPS_AT_ONCE).map(groups, (group) =>
    withSession(options, async (session) => {
      const locked = dryRun ? [] : await lockAll(session, group, options.lockWaitMs);
      const current = dryRun ? group : locked.map(({ catalog }) => catalog);
      const reasons = reasonsToKeep(current, keep);
      for (const { blob, points } of current) {
        for (const { point } of points) {
          // A disk that has moved between VMs holds points that another job's policy governs.
          if (onlyVm && point.set?.vm !== onlyVm) continue;
          const listed = { ...point, backup: blob.displayUrl };
          const why = reasons.get(point) ?? [];
          if (why.length === 0 && !dryRun) await blob.deleteSnapshot(point.id);
          if (why.length === 0) result.removed.push(listed);
          else result.kept.push({ ...listed, reasons: why });
        }
      }
      for (const each of locked) {
        const versions = await removeOwnVersions(each);
        result.removedVersions += versions;
      }
    }).catch((failure: AzbackupError) => {
      const { code, message, hint } = failure;
      errors.push(failure);
      result.failed.push({
        backup: group[0]?.blob.displayUrl ?? "",
        error: { code, message, hint },
      });
    }),
  );
  const fatal =
    errors.length === groups.length ? errors[0] : errors.find(({ code }) => code === "INTERRUPTED");
  if (fatal) throw fatal;
  for (const points of [result.kept, result.removed]) points.sort(bySnapshotTime);
  return result;
}

function refuseOneOfASet({ blob, points }: Catalog): void {
  if (!points.some(({ point }) => (point.set?.disks ?? 1) > 1)) return;
  throw usageError(
    `${blob.displayUrl} holds one disk of a VM, whose sets are kept or removed whole.`,
    `Prune the prefix instead: ${blob.displayUrl.replace(/[^/]*$/, "")}`,
  );
}

const vmsOf = ({ points }: Catalog) => points.flatMap(({ point }) => point.set?.vm ?? []);

/** Backups that hold sets of one VM in one folder are pruned together; any other stands alone. */
function sharingVms(catalogs: Catalog[]): Catalog[][] {
  let groups: { vms: Set<string>; catalogs: Catalog[] }[] = [];
  for (const catalog of catalogs) {
    const own = [...new Set(vmsOf(catalog))].map((vm) => `${vm} ${folderOf(catalog)}`);
    const joined = groups.filter(({ vms }) => own.some((vm) => vms.has(vm)));
    groups = groups.filter((group) => !joined.includes(group));
    groups.push({
      vms: new Set([...own, ...joined.flatMap(({ vms }) => [...vms])]),
      catalogs: [...joined.flatMap((group) => group.catalogs), catalog],
    });
  }
  return groups.map((group) => group.catalogs);
}

/** Reads the points again under the lease, since a backup may have finished meanwhile. */
async function lockAll(
  session: Session,
  group: Catalog[],
  waitMs?: number,
): Promise<LockedBackup[]> {
  const locked = [];
  for (const { blob } of group) {
    const found = await requireBackup(await openBackupLocation(session, blob.address));
    locked.push(await lockBackup(found, { purpose: "a prune", waitMs }));
  }
  return locked;
}
