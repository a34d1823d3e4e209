import type { RestorePoint } from "../point.ts";
import type { Layer } from "./layer.ts";
import { serialOf } from "./names.ts";

/** Whether its time came from a clock that may have been wrong. */
export function followsAMachinesClock({ number, record, written, copier }: Layer): boolean {
  if (record.copiedAt) return record.origin?.byMachine === true && (!written || !!copier);
  if (written) return false;
  // Before copies said so, only their ids told them apart.
  return record.point?.id.endsWith(`${serialOf(number)}Z`) ?? false;
}

/** Goes through a vault's points in the order in which they were made, and finds where a clock went back. */
export class Timeline {
  #shiftMs = 0;
  #last?: RestorePoint;
  /** A copy can be held only against others of the same original. */
  readonly #lastCopies = new Map<string | undefined, RestorePoint>();

  /** What its time needs to come after all before it. Marks the two points of a step as misdated. */
  shiftOf(point: RestorePoint, layer: Layer): number {
    const isCopy = layer.record.copiedAt !== undefined;
    const previous = isCopy ? this.#lastCopies.get(layer.copier) : this.#last;
    const backMs = previous ? Date.parse(previous.time) - Date.parse(point.time) : 0;
    if (!followsAMachinesClock(layer) && (!isCopy || backMs > 0)) return 0;
    if (previous && backMs > 0) {
      const lagMs = Date.parse(point.time) - Date.parse(point.snapshotTime);
      this.#shiftMs += backMs + 1 + lagMs;
      previous.misdated = point.misdated = true;
    }
    if (isCopy) this.#lastCopies.set(layer.copier, point);
    this.#last = point;
    return followsAMachinesClock(layer) ? this.#shiftMs : 0;
  }
}
