import type { RestorePoint } from "../point.ts";
import type { Layer } from "./layer.ts";
import { serialOf } from "./names.ts";

/** Whether a run made it on a drive, where only the machine has a clock. */
export const isDatedByMachine = ({ number, record, written }: Layer): boolean =>
  // Before copies said so, only their ids told them apart.
  !written && !record.copiedAt && record.point?.id.endsWith(`${serialOf(number)}Z`) === true;

/** An earlier release recorded no `load`, and its copy of an older point may have got its old number. */
const isRunAfter = (previous: RestorePoint | undefined, layer: Layer) =>
  isDatedByMachine(layer) &&
  (layer.record.load !== undefined ||
    !previous ||
    previous.id.slice(-5, -1) <= serialOf(layer.number));

/** Goes through a vault's points in the order in which they were made, and finds where a clock went back. */
export class Timeline {
  #latest = 0;
  #previous?: RestorePoint;

  /** Its time or, if that is behind, just after all before it. Marks the two points of a step as misdated. */
  orderOf(point: RestorePoint, layer: Layer): number {
    const [time, previous] = [Date.parse(point.time), this.#previous];
    const isBehind = time < this.#latest;
    if (isBehind && !layer.record.origin?.behind && !isRunAfter(previous, layer))
      return Date.parse(point.snapshotTime);
    if (previous && point.time < previous.time) previous.misdated = point.misdated = true;
    this.#previous = point;
    this.#latest = isBehind ? this.#latest + 1 : time;
    return isBehind ? this.#latest : Date.parse(point.snapshotTime);
  }
}
