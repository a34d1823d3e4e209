import { posix } from "node:path";
import type { Session } from "../azure/session.ts";
import { childUrl, isUrl, parseAddress } from "../azure/storage/address.ts";
import type { Image } from "../copy/image.ts";
import { usageError } from "../errors.ts";
import type { CommonOptions } from "../options.ts";
import { backupsAt } from "../stores/index.ts";
import type { RestorePoint } from "../stores/point.ts";
import { parsePointChoice, pointDamaged, selectPoint } from "../stores/select-point.ts";
import { chooseSet, groupIntoSets, setDamaged, type SetChoice } from "../stores/sets.ts";
import type { Catalog } from "../stores/store.ts";
import { formatTime } from "../text.ts";

export interface PointOptions extends CommonOptions, SetChoice {
  /** Use a point even though verifying has found it wrong. */
  allowDamaged?: boolean;
}

export interface OpenDisk {
  name: string;
  point: RestorePoint;
  image: Image;
}

interface Chosen {
  catalog: Catalog;
  point: RestorePoint;
}

/** The disk of one point, or those of a VM's set: the OS disk, then the data disks by LUN. */
export async function openPoint(
  session: Session,
  backup: string,
  options: PointOptions,
): Promise<OpenDisk[]> {
  const { address, point } = splitOffPoint(backup, options.point);
  parsePointChoice(point);
  const { catalogs, folder } = await backupsAt(session, address);
  const choice = { ...options, point };
  const chosen = folder
    ? chooseOfSet(session, catalogs, choice)
    : catalogs.map((catalog) => chooseOne(catalog, choice));
  return Promise.all(
    chosen.map(async ({ catalog, point }) => {
      const name = point.disk?.name ?? posix.parse(catalog.store.identity).name;
      if (point.damaged) {
        const what = `The point ${point.id} of ${name}`;
        session.warn("POINT_DAMAGED", `${what} is damaged, and differs from its source.`);
      }
      await catalog.confirmReadable(point);
      return { name, point, image: await catalog.image(point) };
    }),
  );
}

/** A URL may name its point with `snapshot=`. */
function splitOffPoint(backup: string, point?: string): { address: string; point?: string } {
  const address = isUrl(backup) ? parseAddress(backup, "backup") : undefined;
  if (!address?.snapshot) return { address: backup, point };
  if (point !== undefined && point !== address.snapshot) {
    throw usageError(`Two points are named: ${address.snapshot} and ${point}.`, "Name only one.");
  }
  return { address: childUrl({ ...address, name: "" }, address.name), point: address.snapshot };
}

function chooseOne(catalog: Catalog, options: PointOptions): Chosen {
  if (options.vm !== undefined) {
    throw usageError(
      "--vm chooses among the VMs in a folder, and this address is one disk's backup.",
      "Leave it out, or give the address of the folder.",
    );
  }
  const point = selectPoint(catalog.points, catalog.store.url, options.point);
  if (point.damaged && !options.allowDamaged) throw pointDamaged(point, catalog.points);
  return { catalog, point };
}

function chooseOfSet(session: Session, catalogs: Catalog[], options: PointOptions): Chosen[] {
  const sets = groupIntoSets(catalogs);
  const { set, passedOver } = chooseSet(sets, options);
  if (set.damaged && !options.allowDamaged) throw setDamaged(set, sets);
  const time = `${formatTime(set.time)} UTC`;
  if (passedOver)
    session.warn("SET_INCOMPLETE", `A newer set lacks a disk; using that of ${time}.`);
  const laterPoints = set.members.flatMap(({ catalog }) =>
    catalog.points.filter(({ snapshotTime }) => snapshotTime > set.time),
  );
  if (options.point === undefined && laterPoints.some((point) => !point.set)) {
    session.warn(
      "NEWER_POINTS",
      `Some disks have points newer than the set of ${time}. To use one, give that disk's backup.`,
    );
  }
  const lunOf = ({ point }: Chosen) => point.disk?.lun ?? -1;
  return set.members.toSorted((a, b) => lunOf(a) - lunOf(b));
}
