import type { DiskDetails } from "../../azure/compute/disk-details.ts";
import { restated, toAzbackupError } from "../../errors.ts";
import { Session } from "../../session/session.ts";
import { sideBySide } from "../../session/side-by-side.ts";
import { SNAPSHOT_OF_EACH, type Capture } from "../../sources/capture.ts";
import { requireFits } from "../../stores/abilities.ts";
import type { NewPoint } from "../../stores/point.ts";
import type { Store } from "../../stores/store.ts";
import { eventsOf } from "../disks/events.ts";
import type { Pair } from "../disks/pair.ts";
import { whileFrozen, type Frozen } from "./freeze.ts";
import { BackupRun, type BackupOptions, type BackupResult } from "./run.ts";

/** One disk of a run. */
export interface DiskToBackUp {
  /** Labels its events, where there are several. */
  name?: string;
  open(session: Session): Promise<Pair>;
  /** What the caller knows of its point, such as the set. */
  known?: Partial<NewPoint>;
  /** What its VM knows of it. */
  details?: Partial<DiskDetails>;
}

export interface SavedDisk {
  store: Store;
  result: BackupResult;
}

/**
 * Open, begin, capture, copy, commit, release. Each of the first three waits for every disk, so that
 * one that is refused stops all before any write.
 */
export async function backUpDisks(
  whole: Session,
  wanted: DiskToBackUp[],
  options: BackupOptions,
  capture: Capture = SNAPSHOT_OF_EACH,
): Promise<SavedDisk[]> {
  const disks = wanted.map((disk) => {
    const onEvent = disk.name ? eventsOf(disk.name, whole.options) : whole.options.onEvent;
    return { disk, session: new Session({ ...whole.options, ...whole.inheritance, onEvent }) };
  });
  const saved: DiskToBackUp[] = [];
  const release = async () => capture.release?.(saved.length === disks.length);
  whole.onClose("release the source's snapshots", release, capture.windDownMs);
  try {
    const opened = await sideBySide(disks, async ({ disk, session }) => ({
      disk,
      session,
      pair: await openFitting(disk, session),
    }));
    const begun = await sideBySide(opened, async (one) => ({
      ...one,
      run: await BackupRun.begin(one.session, one.pair, options, capture),
    }));

    const captured = begun.map(({ run }) => run.forCapture);
    await capture.prepare?.(captured);

    // A live source has no snapshot, so it stays frozen while it is read.
    const live = opened.some(({ pair }) => pair.source.live);
    let ids: string[] = [];
    const copy = ({ run, disk }: (typeof begun)[number], index: number) =>
      run.copy(ids[index] ?? "", disk.known?.id !== undefined);
    const sessions: Frozen["sessions"] = [whole, ...disks.map(({ session }) => session)];
    await whileFrozen({ sessions, snapshotting: !live }, options, async (leftMs) => {
      ids = await capture.take(captured, leftMs);
      if (live) await sideBySide(begun, copy);
    });

    // The first disk's secret vouches for the others. A copy takes one disk at a time, and brings its own.
    const [first] = captured;
    const setSecret = first?.source.original ? first.source.original.setSecret : first?.secret;
    return await sideBySide(begun, async (one, index) => {
      const { disk, session, pair, run } = one;
      const known = { ...capture.consistencyOf?.(ids[index] ?? ""), ...disk.known };
      const committed = await (live ? Promise.resolve() : copy(one, index))
        .then(() => run.commit(known, disk.details, setSecret))
        .catch((error: unknown) => Promise.reject(session.fail(error)))
        // At once, since another disk may be waiting for this one's exports to close.
        .finally(() => session.close());
      saved.push(disk);
      const { traffic, seconds, warnings } = session;
      return { store: pair.store, result: { ...committed, ...traffic.counts, seconds, warnings } };
    });
  } catch (error) {
    if (saved.length === 0) throw error;
    const failure = toAzbackupError(error);
    const names = saved.map(({ name }) => name).join(", ");
    const partial = `Only ${names} got a point, so this set cannot be restored whole.`;
    throw restated(failure, { message: `${failure.message} ${partial}` });
  } finally {
    await Promise.all(disks.map(({ session }) => session.close()));
  }
}

async function openFitting(disk: DiskToBackUp, session: Session): Promise<Pair> {
  const pair = await disk.open(session);
  requireFits(pair.store.abilities, pair.source, disk.name && `The disk ${disk.name}`);
  return pair;
}
