import { answered, ServiceError } from "../../azure/http/service-error.ts";
import { blamesCopySource } from "../../azure/storage/copy-source.ts";
import { AzbackupError, hasCode } from "../../errors.ts";
import type { AzbackupEvent } from "../../options.ts";
import { withSession, type Session } from "../../session/session.ts";
import { requireSnapshot } from "../../sources/source.ts";
import { bytesChangedIn } from "../../stores/changed.ts";
import { carryForward } from "../../stores/index.ts";
import { sourceOfPoint } from "../../stores/point-source.ts";
import { isAhead, type RestorePoint } from "../../stores/point.ts";
import type { Catalog, Store } from "../../stores/store.ts";
import { backUpDisks, type SavedDisk } from "../backup/pipeline.ts";
import type { BackupOptions } from "../backup/run.ts";
import { watched } from "./watched.ts";

/**
 * Copies a point in a session of its own, since a failure ends a session. Returns a failure that lies
 * with the point, and throws any other. `reading` is the session that `catalog` was read in.
 */
export async function copyPoint(
  reading: Session,
  catalog: Catalog,
  { point, dated }: { point: RestorePoint; dated: RestorePoint },
  to: Store,
  options: BackupOptions,
): Promise<SavedDisk | AzbackupError> {
  // Both ends are backups, so an error's side does not tell them apart.
  const ofSource = new Set<unknown>();
  const blameSource = (error: unknown): never => {
    ofSource.add(error);
    throw error;
  };
  const liesWithPoint = (error: AzbackupError) =>
    ofSource.has(error) ||
    error.side === "source" ||
    answered(error, "MetadataTooLarge") ||
    (error instanceof ServiceError && blamesCopySource(error.failure)) ||
    (hasCode(error, "BACKUP_DAMAGED") && isAhead(point.time, reading.now()));
  const onEvent = (event: AzbackupEvent) =>
    event.type === "warning" ? reading.warn(event.code, event.message) : reading.emit(event);

  const { id, time, snapshotTime, set, pin, sourceSnapshot } = dated;
  const open = async (session: Session) => {
    const original = await sourceOfPoint(catalog, point).catch(blameSource);
    const snapshot = watched(await requireSnapshot(original, point.id), blameSource);
    const takenAt = new Date(snapshotTime);
    const source = { ...original, open: () => Promise.resolve({ ...snapshot, takenAt }) };
    return { source, store: await carryForward(session, to) };
  };
  const { consistency, missedConsistency, unusual, originalTime } = dated;
  const known = { id, time, set, pin, sourceSnapshot, consistency, missedConsistency };
  const disk = {
    open,
    known: { ...known, unusual, originalTime, sourceChangedBytes: bytesChangedIn(dated) },
  };
  try {
    const [saved] = await withSession(
      { ...options, ...reading.inheritance, traffic: reading.traffic, onEvent },
      (session) => backUpDisks(session, [disk], options),
    );
    return saved as SavedDisk;
  } catch (error) {
    reading.signal.throwIfAborted();
    if (error instanceof AzbackupError && liesWithPoint(error)) return error;
    throw error;
  } finally {
    reading.traffic.paceBy(undefined);
  }
}
