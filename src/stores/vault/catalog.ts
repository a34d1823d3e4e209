import type { Checksums } from "../../copy/checksums.ts";
import type { Image } from "../../copy/image.ts";
import type { Pacer } from "../../copy/pacer.ts";
import type { Scratch } from "../../copy/scratch.ts";
import type { AzbackupError } from "../../errors.ts";
import type { Warning } from "../../options.ts";
import { combine, overlay } from "../../plan/extents.ts";
import { CELL, type Extents, type Range } from "../../plan/ranges.ts";
import type { RestorePoint } from "../point.ts";
import type { LockOptions } from "../run-options.ts";
import { pointDamaged } from "../select-point.ts";
import type {
  ByClass,
  Catalog,
  Hold,
  ImageOptions,
  RemoveOptions,
  Standing,
  Store,
  Usage,
} from "../store.ts";
import { dataIn, touched } from "./chain.ts";
import type { Contents } from "./contents.ts";
import {
  hiddenAmong,
  isPassed,
  problemsIn,
  problemsOf,
  strangersAmong,
  tamperingIn,
  warningsOf,
} from "./findings.ts";
import type { VaultFile } from "./folder.ts";
import { chainOf, faultError, filesOf, type Layer } from "./layer.ts";
import { leftoverFiles } from "./leftovers.ts";
import { MARKER_FILE } from "./names.ts";
import { keepLocked } from "./protection.ts";
import { wouldStay } from "./prune.ts";
import { Reader } from "./reader.ts";
import { requireRemovable } from "./removal.ts";
import { Succession } from "./succession.ts";
import { verifyLayers } from "./verify.ts";

const TIERED = ["hot", "cool", "cold", "archive"] as const;

/** A vault's points, as one listing showed them. */
export class VaultCatalog implements Catalog {
  readonly points: RestorePoint[];
  readonly reader: Reader;
  #secret?: Promise<string | undefined>;

  /** With a `succession`, it has only the points up to one source's last. */
  constructor(
    readonly store: Store,
    private readonly contents: Contents,
    succession?: Succession,
  ) {
    this.points = (succession ?? contents).points.map(({ point }) => point);
    this.reader = new Reader(contents);
    store.session.warnOfAll(strangersAmong(store.url, succession?.strangers ?? []));
  }

  get problems(): AzbackupError[] {
    return problemsIn(this.contents);
  }

  get warnings(): Warning[] {
    return warningsOf(this.contents);
  }

  get tampering(): AzbackupError | undefined {
    return tamperingIn(this.contents);
  }

  get hiddenNewest(): AzbackupError | undefined {
    const fault = this.contents.unreadable.find((junk) => !isPassed(this.contents, junk));
    return fault && faultError(this.store.url, fault);
  }

  get begunAt(): number | undefined {
    return this.contents.listed.find(({ name }) => name === MARKER_FILE)?.written?.getTime();
  }

  get untidy(): boolean {
    return leftoverFiles(this.contents).length > 0;
  }

  secret(): Promise<string | undefined> {
    const { folder, listed } = this.contents;
    const marker = listed.find(({ name, length }) => name === MARKER_FILE && length > 0);
    const read = async () =>
      marker && String(await folder.read(marker, { start: 0, end: Math.min(marker.length, CELL) }));
    // A rescue must not depend on a file that holds no data.
    return (this.#secret ??= read().then(
      (text) => /Id: (.+)/.exec(text ?? "")?.[1],
      () => undefined,
    ));
  }

  requireRemovable(): Promise<void> {
    return Promise.resolve(requireRemovable(this.contents));
  }

  extendLocks(
    points: RestorePoint[],
    { dryRun = false, ...options }: LockOptions & { dryRun?: boolean },
    anew: Set<RestorePoint>,
  ): Promise<number> {
    const { immutableForMs: lifeMs = 0, immutableLocked: irreversible = false } = options;
    return keepLocked(this.contents, points, { lifeMs, irreversible, dryRun }, anew);
  }

  scratch(): Promise<Scratch | undefined> {
    return Promise.resolve(this.contents.folder.azure?.scratch);
  }

  image(point: RestorePoint, options: ImageOptions = {}): Promise<Image> {
    const chain = chainOf(this.contents.find(point).layer);
    // No checksum shows that a point differs from its source, so such a point is never salvaged.
    const salvaging = options.salvaging && !(chain[0] && this.contents.differs(chain[0]));
    const tolerated = salvaging ? ["corrupt", "archived"] : options.allowDamaged ? ["corrupt"] : [];
    const isFatal = ({ fault }: Layer) => fault && !tolerated.includes(fault.kind);
    const broken =
      chain.find(({ parent, record }) => record.parent && !parent) ?? chain.findLast(isFatal);
    if (broken?.fault) return Promise.reject(faultError(this.store.url, broken.fault, [point]));
    return Promise.resolve(
      this.reader.image(this.reader.entriesOfLayers(chain), point.size, options),
    );
  }

  standingOf(point: RestorePoint): Standing {
    return this.contents.standingOf(point);
  }

  async tryReading(point: RestorePoint): Promise<AzbackupError | undefined> {
    const chain = chainOf(this.contents.find(point).layer);
    await this.contents.confirm(chain);
    this.store.session.warnOfAll(hiddenAmong(this.contents, chain));
    const { fault } = this.contents.find(point);
    return fault && faultError(this.store.url, fault, [point]);
  }

  /** Exact where the later point builds on the earlier. Otherwise only checksums can tell. */
  changesBetween(earlier: RestorePoint, later: RestorePoint, window: Range): Extents {
    const [before = [], now = []] = [earlier, later].map((point) =>
      chainOf(this.contents.find(point).layer),
    );
    const own = (chain: Layer[], other: Layer[]) =>
      this.reader.entriesOfLayers(chain.filter((layer) => !other.includes(layer)));
    const since = touched(own(now, before), window);
    if (own(before, now).length === 0) return since;
    const either = overlay(since, touched(own(before, now), window));
    return combine(
      either,
      dataIn(this.reader.entriesOfLayers(now), window),
      (changed, data) => changed && (data ? "unsure" : "clear"),
    );
  }

  wouldStay(unwanted: RestorePoint[], how?: RemoveOptions): Promise<Map<RestorePoint, Hold>> {
    return wouldStay(this.contents, unwanted, how);
  }

  usage(): Promise<Usage> {
    const { listed, points } = this.contents;
    const blocksOf = (layer: Layer) =>
      filesOf(layer).reduce((sum, { record }) => sum + record.index.count, 0);
    const writes = new Map(points.map(({ point, layer }) => [point, blocksOf(layer)]));
    return Promise.resolve({ bytes: this.#byClass(listed), writes });
  }

  /** By the length of its files, since its indexes would have to be read to know better. */
  classesOf(point: RestorePoint): ByClass {
    const files = chainOf(this.contents.find(point).layer).map(({ file }) => file);
    return this.#byClass(
      files,
      files.reduce((sum, { length }) => sum + length, 0),
    );
  }

  #byClass(files: VaultFile[], unit = 1): ByClass {
    const totals: ByClass = {};
    for (const { tier = "", length } of files) {
      const known = TIERED.find((name) => name === tier.toLowerCase()) ?? "hot";
      const kind = this.contents.folder.azure ? known : "local";
      totals[kind] = (totals[kind] ?? 0) + length / unit;
    }
    return totals;
  }

  async checkStored(point: RestorePoint | undefined, pacer: Pacer, checksums: Checksums) {
    const { contents } = this;
    const layers = point
      ? chainOf(contents.find(point).layer).reverse()
      : contents.points.flatMap(({ layer }) => filesOf(layer).reverse());
    const result = await verifyLayers(contents, layers, pacer, checksums);
    const faults = point ? problemsOf(this.store.url, [contents.find(point)], []) : this.problems;
    const differing = (point ? [point] : this.points).filter(
      (each) => each.damaged && !contents.find(each).fault,
    );
    return { ...result, problems: [...faults, ...differing.map((one) => pointDamaged(one, this))] };
  }
}
