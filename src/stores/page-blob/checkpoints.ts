import type { Copier } from "../../copy/copier.ts";
import type { Fence } from "../../copy/fence.ts";
import { messageOf } from "../../errors.ts";
import { MiB } from "../../plan/ranges.ts";
import { encodeCheckpoint, type Checkpoint } from "./format.ts";

/** A kill costs at most this share of the copy, or this long, whichever is less. */
const STEPS = 20;
const LONGEST_STEP_MS = 5 * 60_000;
const SMALLEST_STEP = 8 * MiB;

/**
 * Records how far a copy has come, as a snapshot of the backup blob. An offset alone would not
 * do: the next run must be able to see what else has written to the blob since.
 */
export class Checkpoints {
  /** Whether one may exist, so that the source snapshot it names must be kept. */
  attempted = false;
  /** Whether a reply was lost, so that some may exist whose ids we do not know. */
  untracked = false;
  /** The newest that this run took. */
  latest?: string;

  #saving?: Promise<void>;
  #stopped = false;
  #savedBytes = 0;
  #savedAt = performance.now();

  constructor(
    private readonly fence: Fence,
    private readonly copier: Copier,
    private readonly subject: Omit<Checkpoint, "id" | "end">,
    /** Only a checkpoint past this offset is of use. */
    private reached: number,
  ) {
    copier.onChunkDone = () => this.#saveIfDue();
  }

  /** Waits for one under way, and takes no more. */
  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#saving;
  }

  async save(): Promise<void> {
    const end = this.copier.doneUpTo;
    if (end <= this.reached) return;
    this.attempted = true;
    const { blob, leased } = this.fence;
    const metadata = encodeCheckpoint({ ...this.subject, end });
    const replaced = this.latest;
    this.latest = await blob.snapshot(
      () => ({ metadata, conditions: leased }),
      () => {
        this.untracked = true;
        return Promise.resolve(undefined);
      },
    );
    this.reached = end;
    if (replaced) await blob.deleteSnapshot(replaced);
  }

  #saveIfDue(): void {
    const { copiedBytes, expectedBytes } = this.copier;
    const step = Math.max(SMALLEST_STEP, expectedBytes / STEPS);
    const due =
      (copiedBytes - this.#savedBytes >= step && expectedBytes - copiedBytes >= step) ||
      performance.now() - this.#savedAt >= LONGEST_STEP_MS;
    if (!due || this.#saving || this.#stopped) return;
    this.#savedBytes = copiedBytes;
    this.#savedAt = performance.now();
    const { session } = this.fence.blob;
    this.#saving = this.save()
      .catch((error) => {
        this.#stopped = this.untracked = true;
        if (session.signal.aborted) return;
        session.notice("NO_CHECKPOINTS", `Going on without checkpoints. ${messageOf(error)}`);
      })
      .finally(() => (this.#saving = undefined));
  }
}
