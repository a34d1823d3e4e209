import { withSession } from "../azure/session.ts";
import { Checksums } from "../copy/checksums.ts";
import { Pacer } from "../copy/pacer.ts";
import { pageBlobImage } from "../copy/page-blob.ts";
import { Scratch } from "../copy/scratch.ts";
import { AzbackupError, messageOf } from "../errors.ts";
import type { SourceOptions } from "../options.ts";
import { requireBackup, type FoundBackup } from "../store/backup-blob.ts";
import { readCatalog } from "../store/catalog.ts";
import type { RestorePoint } from "../store/format.ts";
import { lockBackup } from "../store/lock.ts";
import { selectPoint } from "../store/select-point.ts";
import { historyOf } from "./changes.ts";
import { findDifferences, type Differences } from "./differences.ts";
import { openPair } from "./pair.ts";

export interface VerifyOptions extends SourceOptions {
  /** Check this percentage of the cells, a different choice each time. */
  sample?: number;
}

export interface VerifyResult extends Differences {
  ok: boolean;
  point: RestorePoint;
  /** `checksum` if Azure computed them all; `read` if data had to be downloaded. */
  method: "checksum" | "read";
  seconds: number;
}

/** Compares the latest point with the source snapshot that it names. */
export function verify(
  sourceText: string,
  backupUrl: string,
  options: VerifyOptions = {},
): Promise<VerifyResult> {
  return withSession(options, async (session) => {
    const pair = await openPair(session, sourceText, backupUrl, options);
    const { blob, info } = pair.found ?? (await requireBackup(pair.blob));
    const catalog = await readCatalog(blob);
    const point = selectPoint(
      catalog.points.map((stored) => stored.point),
      blob.displayUrl,
    );
    historyOf(catalog, info, pair.source);

    const snapshot = await pair.source.open(point.sourceSnapshot);
    if (!snapshot) {
      throw new AzbackupError(
        "SNAPSHOT_NOT_FOUND",
        `The latest point was made from the source snapshot ${point.sourceSnapshot}, which is gone or is not the one given.`,
        "Run backup --verify, which checks a new point before committing it.",
        "source",
      );
    }
    if (pair.source.live && snapshot.id !== point.sourceSnapshot) {
      session.notice("SOURCE_MODIFIED", "The source has been modified since this point was made.");
    }
    const checksums = new Checksums(session, new Pacer(session), new Scratch(blob));
    const stored = pageBlobImage(blob.at(point.id), point.size);
    const differences = await findDifferences(snapshot, stored, checksums, options.sample);
    await snapshot.confirmUnchanged?.();
    const ok = differences.differingBytes === 0;
    if (!ok && !pair.source.live) await markSuspect({ blob, info }, point);
    return {
      ok,
      point,
      method: checksums.downloaded ? "read" : "checksum",
      ...differences,
      seconds: session.seconds,
    };
  });
}

/** Makes the next backup compare, instead of building on a point that is wrong. */
async function markSuspect(found: FoundBackup, point: RestorePoint): Promise<void> {
  try {
    const locked = await lockBackup(found, { purpose: "a verify" });
    // A point made meanwhile has been built on this one.
    await locked.record({ suspect: locked.catalog.points.at(-1)?.point.id ?? point.id });
  } catch (error) {
    const { session } = found.blob;
    session.signal.throwIfAborted();
    session.warn("NOT_MARKED", `The next backup will not know to compare. ${messageOf(error)}`);
  }
}
