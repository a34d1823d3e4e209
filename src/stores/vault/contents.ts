import pLimit from "p-limit";
import { answered } from "../../azure/http/service-error.ts";
import { hasCode } from "../../errors.ts";
import { Malformed, sha256Of } from "../../formats/layer-index.ts";
import type { RestorePoint } from "../point.ts";
import type { Folder, VaultFile } from "./folder.ts";
import { confirmRecord, faultIn, readRecordText, type Fault, type Layer } from "./layer.ts";
import { inOrder, markName, parseName, SIGN, type ParsedName } from "./names.ts";
import { parseRecord } from "./record.ts";

const READS_AT_ONCE = 16;
/** Far more than the largest disk needs, and few enough to read through. */
const LONGEST_CHAIN = 4096;
/** A point that is dated after Azure stored it would pass for the newest for ever. */
const CLOCK_SLACK_MS = 15 * 60_000;

export interface VaultPoint {
  point: RestorePoint;
  layer: Layer;
  /** The first in its chain. */
  fault?: Fault;
}

/** What one listing of a vault shows. Nothing in it is taken on trust. */
export class Contents {
  /** In the order of their numbers. */
  points: VaultPoint[] = [];
  /** Layers and parts, parents first. */
  readonly layers = new Map<string, Layer>();
  /** Files with a layer's name that are none. */
  readonly unreadable: (Fault & { number: number })[] = [];
  /** azbackup's own files by name, each with its versions. */
  readonly files = new Map<string, ParsedName & { versions: VaultFile[] }>();

  #marked?: Set<number>;

  private constructor(
    readonly folder: Folder,
    readonly exists: boolean,
  ) {}

  static async read(folder: Folder, listed?: VaultFile[]): Promise<Contents> {
    const all = listed ?? (await folder.list());
    const contents = new Contents(
      folder,
      all.some(({ name }) => name === SIGN || parseName(name)),
    );
    for (const file of all) {
      const parsed = parseName(file.name);
      if (parsed && !contents.files.get(file.name)?.versions.push(file))
        contents.files.set(file.name, { ...parsed, versions: [file] });
    }
    const images = [...contents.files.values()]
      .filter(({ kind }) => kind === "layer" || kind === "part")
      .sort(inOrder);
    const opened = await pLimit(READS_AT_ONCE).map(images, (image) =>
      open(folder, image, image.versions),
    );
    opened.forEach((result, index) => {
      if ("record" in result) contents.#link(result);
      else if (images[index]?.kind === "layer" && result.kind !== "missing")
        contents.unreadable.push({ ...result, number: images[index].number });
    });
    contents.reckon();
    return contents;
  }

  /** The number of the next layer. */
  get next(): number {
    return 1 + Math.max(this.points.at(-1)?.layer.number ?? 0, this.unreadable.at(-1)?.number ?? 0);
  }

  find(point: RestorePoint): VaultPoint {
    const found = this.points.find(({ layer }) => layer.file.name === point.layer);
    if (found) return found;
    throw new Error(`the point ${point.id} is not in this vault`);
  }

  /** Reads the end of each file, which a listing cannot vouch for. */
  async confirm(layers: Layer[]): Promise<void> {
    await pLimit(READS_AT_ONCE).map(
      layers.filter(({ fault }) => !fault),
      (layer) =>
        confirmRecord(this.folder, layer).catch(
          (error: unknown) => (layer.fault = faultIn(layer.file.name, error, "replaced")),
        ),
    );
    this.reckon();
  }

  /** Works out each point's state from that of its chain. */
  reckon(): void {
    const now = this.folder.session.now();
    const states = new Map<
      Layer | undefined,
      { fault?: Fault; until: number; locked: boolean; depth: number }
    >();
    const earlier = new Map(this.points.map(({ layer, point }) => [layer, point]));
    this.points = [];
    for (const layer of this.layers.values()) {
      const below = states.get(layer.parent) ?? { until: Infinity, locked: true, depth: 0 };
      const { file, record } = layer;
      const tooDeep =
        below.depth >= LONGEST_CHAIN
          ? faultIn(file.name, new Malformed("ends a chain that is too long"))
          : undefined;
      const state = {
        fault: below.fault ?? layer.fault ?? tooDeep,
        until: Math.min(below.until, file.lock?.until.getTime() ?? 0),
        locked: below.locked && file.lock?.irreversible === true,
        depth: below.depth + 1,
      };
      states.set(layer, state);
      if (!record.point) continue;
      const isProtected = state.until > now && !state.fault;
      const point = Object.assign(earlier.get(layer) ?? {}, record.point, {
        damaged: state.fault !== undefined || this.#differs(layer),
        layer: file.name,
        protectedUntil: isProtected ? new Date(state.until).toISOString() : undefined,
        protectionLocked: isProtected ? state.locked : undefined,
      });
      this.points.push({ point, layer, fault: state.fault });
    }
  }

  /** A run that began before its predecessor was marked has built on it unawares. */
  #differs({ number, identity, record: { point } }: Layer): boolean {
    if (this.files.has(markName(number, identity, "differs"))) return true;
    if (point?.mode !== "incremental" || point.verified) return false;
    this.#marked ??= new Set(
      [...this.files.values()].filter(({ kind }) => kind === "differs").map((mark) => mark.number),
    );
    return this.#marked.has(number - 1);
  }

  #link(layer: Layer): void {
    const { file, record, number, identity } = layer;
    const parent = record.parent && this.layers.get(record.parent.file);
    if (record.parent && parent?.identity !== record.parent.identity) {
      const { file: name } = record.parent;
      layer.fault = this.files.has(name)
        ? { file: name, kind: "replaced", cause: "is not the file that later layers were built on" }
        : { file: name, kind: "missing", cause: "is missing" };
    } else {
      layer.parent = parent;
    }
    if (file.tier === "Archive")
      layer.fault ??= { file: file.name, kind: "archived", cause: "is in the archive tier" };
    if (this.files.has(markName(number, identity, "corrupt"))) {
      layer.fault ??= { file: file.name, kind: "corrupt", cause: "does not match its checksums" };
    }
    this.layers.set(file.name, layer);
  }
}

/** The version that was committed is the first: whatever came later has only hidden it. */
async function open(
  folder: Folder,
  { number, kind, part }: ParsedName,
  versions: VaultFile[],
): Promise<Layer | Fault> {
  let fault: Fault | undefined;
  for (const file of versions) {
    try {
      if (file.tier === "Archive" && !file.record)
        throw new Malformed("is in the archive tier, without its metadata");
      const json = file.record ?? (await readRecordText(folder, file));
      const record = parseRecord(json, file.name, file.length);
      if (Date.parse(record.point?.time ?? "") > Number(file.written) + CLOCK_SLACK_MS)
        throw new Malformed("is dated after it was written");
      return { number, kind, part, file, record, identity: sha256Of(json) };
    } catch (error) {
      // A prune may have removed it since the listing.
      if (answered(error, 404) || (hasCode(error, "FILE_ERROR") && /ENOENT/.test(error.message)))
        continue;
      fault ??= faultIn(file.name, error);
    }
  }
  return fault ?? { file: versions[0]?.name ?? "", kind: "missing", cause: "is missing" };
}
