import { folderOf } from "../addresses/backup.ts";
import { AzbackupError, restated } from "../errors.ts";
import { groupIntoSets } from "./sets.ts";
import type { Catalog, Store } from "./store.ts";

/** Stands for a backup that cannot be read, so that it hides no other in its folder and is not overlooked. */
export function unreadableCatalog(store: Store, cause: AzbackupError): Catalog {
  // A warning puts the hint right after it, and the system's own messages have no full stop.
  const error = restated(cause, { message: cause.message.replace(/\.?$/, ".") });
  const refuse = () => Promise.reject(error);
  return {
    store,
    points: [],
    problems: [error],
    warnings: [],
    hiddenNewest: error,
    standingOf: () => ({ order: 0, arrival: 0 }),
    secret: () => Promise.resolve(undefined),
    requireRemovable: refuse,
    untidy: false,
    scratch: () => Promise.resolve(undefined),
    usage: () => Promise.resolve({ bytes: {}, writes: new Map() }),
    classesOf: () => ({}),
    changesBetween: () => [],
    checkStored: () =>
      Promise.resolve({ checkedBytes: 0, differingBytes: 0, ranges: [], problems: [error] }),
    image: refuse,
    tryReading: refuse,
    wouldStay: refuse,
  };
}

/** Whether it may have points, none of which can be listed. */
export const isUnreadable = ({ points, hiddenNewest }: Catalog): boolean =>
  points.length === 0 && hiddenNewest !== undefined;

/** Whether it truly has no point, since its first run never committed. */
export const isUnfinished = ({ points, problems }: Catalog): boolean =>
  points.length === 0 && problems.length === 0;

/** Throws if a set in `group` may only seem to lack a disk, because a backup beside it cannot be read. */
export function requireSetsReadable(group: Catalog[], all: Catalog[]): void {
  const folders = new Set(
    groupIntoSets(group)
      .flatMap(({ complete, members }) => (complete ? [] : members))
      .map(({ catalog }) => folderOf(catalog.store.url)),
  );
  const other = all.find((one) => isUnreadable(one) && folders.has(folderOf(one.store.url)));
  if (!other?.hiddenNewest) return;
  throw restated(other.hiddenNewest, {
    message: `Some sets in ${folderOf(other.store.url)} lack a disk, which may be in ${other.store.url}, and that cannot be read.`,
  });
}
