import { randomBytes } from "node:crypto";
import type { Blob } from "../azure/storage/blob.ts";
import { listByPrefix } from "../azure/storage/container.ts";
import { serverCannotCopy } from "../azure/storage/copy-source.ts";
import { Lease } from "../azure/storage/lease.ts";
import { encodeFields } from "../azure/storage/metadata.ts";
import { answered } from "../azure/http/service-error.ts";
import { withSession, type Session } from "../azure/session.ts";
import { Fence } from "../copy/fence.ts";
import { createPageBlob } from "../copy/page-blob.ts";
import { hasCode, toAzbackupError, type AzbackupError, type ErrorCode } from "../errors.ts";
import type { SourceOptions } from "../options.ts";
import { PAGE } from "../plan/ranges.ts";
import { openSource, requireFitsPageBlob } from "../sources/index.ts";
import { requireSnapshot, SOURCE_VERSIONS, type Snapshot, type Source } from "../sources/source.ts";
import { takeTemporarySnapshot } from "../sources/temporary-snapshot.ts";
import {
  findBackup,
  openBackupLocation,
  parseBackupAddress,
} from "../stores/page-blob/backup-blob.ts";
import { readCatalog } from "../stores/page-blob/catalog.ts";
import { formatDuration } from "../text.ts";
import { historyOf } from "../stores/changes.ts";

/** Azure refuses a signed request at 15 minutes. */
const TOLERATED_SKEW_MS = 5 * 60_000;
const FIRST_PAGE = { start: 0, end: PAGE };

export interface DoctorCheck {
  name: string;
  /** `skipped`: it needs something that failed. */
  status: "ok" | "warning" | "failed" | "skipped";
  code?: ErrorCode;
  message?: string;
  hint?: string;
}

export interface DoctorResult {
  /** Whether no check failed. */
  ok: boolean;
  checks: DoctorCheck[];
}

/** Tries each thing that a backup needs. It writes only to a probe blob, which it removes. */
export function doctor(
  sourceText: string,
  backupUrl: string,
  options: SourceOptions = {},
): Promise<DoctorResult> {
  return withSession(options, async (session) => {
    const list = new Checklist(session);
    const address = parseBackupAddress(backupUrl);
    const source = await list.try("reach the source", true, async () => {
      const opened = await openSource(session, sourceText, options);
      requireFitsPageBlob(opened);
      return opened;
    });
    const snapshot = await checkSource(list, source);
    if (source?.keepsVersions)
      list.warn("versions of the source", SOURCE_VERSIONS.message, SOURCE_VERSIONS.hint);

    const backup = await list.try("reach the backup", true, async () => {
      const blob = await openBackupLocation(session, address);
      return (await findBackup(blob)) ?? { blob, info: undefined };
    });
    const listed = await list.try("list the restore points", backup, async ({ blob, info }) => {
      const catalog = await readCatalog(blob);
      if (info && source) historyOf(catalog, info, source);
      return blob;
    });
    await checkWriting(list, listed, snapshot);

    const skew = Math.abs(session.clockSkewMs);
    if (skew > TOLERATED_SKEW_MS) {
      const message = `This machine's clock is ${formatDuration(skew / 1000)} away from Azure's.`;
      list.warn("clock", message, "Turn on time synchronisation; account keys fail at 15 minutes.");
    } else {
      list.checks.push({ name: "clock", status: session.reachedHosts.size ? "ok" : "skipped" });
    }
    return { ok: list.checks.every(({ status }) => status !== "failed"), checks: list.checks };
  });
}

async function checkSource(list: Checklist, source?: Source): Promise<Snapshot | undefined> {
  let id = source?.fixed;
  if (id === undefined) {
    // Deleting is tried first, so that nothing is made that could not be removed.
    const snapshots = await list.try("delete source snapshots", source?.snapshots, async (own) => {
      await own.confirmDeletable();
      return own;
    });
    id = await list.try("snapshot the source", snapshots, (own) =>
      takeTemporarySnapshot(list.session, own),
    );
  }
  const readable = id !== undefined || source?.present ? source : undefined;
  return list.try("read the source", readable, async (opened) => {
    const state = id === undefined ? await opened.present?.() : await requireSnapshot(opened, id);
    await state?.read(FIRST_PAGE);
    return state;
  });
}

async function checkWriting(list: Checklist, backup?: Blob, snapshot?: Snapshot): Promise<void> {
  const probe = await list.try("delete in the backup's container", backup, async (blob) => {
    const unused = blob.sibling(
      `${blob.address.name}.azbackup-probe-${randomBytes(4).toString("hex")}`,
    );
    await unused.deleteWithSnapshots();
    return unused;
  });
  let removed = false;
  let versioned: boolean | undefined;
  const info = await list.try("create a page blob", probe, async (blob) => {
    list.session.onClose("remove the probe blob", async () => {
      if (!removed) await blob.deleteWithSnapshots();
      if (versioned === false) return;
      for await (const { oldVersion } of listByPrefix(blob, undefined, "versions")) {
        if (oldVersion) await blob.deleteVersion(oldVersion);
      }
    });
    await createPageBlob(blob, PAGE, encodeFields({ kind: "probe" }));
    const created = await blob.info();
    versioned = created.versionId !== undefined;
    return created;
  });
  const fence = await list.try(
    "lease",
    probe && info && { probe, info },
    async ({ probe, info }) => {
      const leased = new Fence(probe, await Lease.acquire(probe), info);
      await leased.raise();
      return leased;
    },
  );
  await list.try("write", fence, (to) => to.write(FIRST_PAGE, Buffer.alloc(PAGE)));
  const remote = snapshot?.remote;
  if (!snapshot || (remote && remote.end > 0)) {
    await list.try("server-side copy", fence && remote && { fence, remote }, ({ fence, remote }) =>
      fence.writeFrom(FIRST_PAGE, remote.source),
    );
  }
  await list.try("snapshot the backup", fence, (to) =>
    to.blob.snapshot(() => ({ conditions: to.leased })),
  );
  if (!fence) return;

  await fence.lease.release();
  const softDeleted = await fence.blob.deleteWithSnapshots();
  removed = true;
  checkBilling(list, versioned === true, softDeleted);
}

function checkBilling(list: Checklist, versioned: boolean, softDeleted: boolean) {
  if (versioned) {
    list.warn(
      "blob versioning",
      "The backup's account keeps a version at every snapshot, and those keep pruned data billed.",
      "prune deletes them if it has the role Storage Blob Data Owner or the SAS permission x. Otherwise turn versioning off; lifecycle rules do not cover page blobs.",
    );
  }
  if (softDeleted) {
    list.warn(
      "soft delete",
      "The backup's account soft-deletes, so pruned data stays billed until its retention ends.",
      "That also guards against mistakes; shorten the retention if the cost matters more.",
    );
  }
  if (!versioned && !softDeleted) list.checks.push({ name: "pruning frees space", status: "ok" });
}

class Checklist {
  readonly checks: DoctorCheck[] = [];

  constructor(readonly session: Session) {}

  /** Runs a check on what an earlier one gave; without that, it is skipped. */
  async try<I, T>(name: string, input: I | undefined, check: (input: I) => Promise<T>) {
    if (input === undefined) {
      this.checks.push({ name, status: "skipped" });
      return undefined;
    }
    try {
      const result = await check(input);
      this.checks.push({ name, status: "ok" });
      return result;
    } catch (error) {
      this.session.signal.throwIfAborted();
      if (hasCode(error, "USAGE", "INVALID_ADDRESS", "SAS_INCOMPLETE")) throw error;
      this.#record(name, toAzbackupError(error));
      return undefined;
    }
  }

  warn(name: string, message: string, hint: string): void {
    this.checks.push({ name, status: "warning", message, hint });
  }

  #record(name: string, error: AzbackupError): void {
    const { code, message, hint, side } = error;
    if (name === "server-side copy" && serverCannotCopy(error)) {
      this.warn(
        name,
        message,
        "Backups will relay the data through this machine, which may cost egress.",
      );
    } else if (side === "backup" && answered(error, "ContainerNotFound")) {
      this.warn(
        name,
        message,
        "The first backup creates it, if allowed. Create it now to try the rest.",
      );
    } else {
      this.checks.push({ name, status: "failed", code, message, hint });
    }
  }
}
