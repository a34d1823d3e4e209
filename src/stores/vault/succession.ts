import { sha256Of } from "../../formats/layer-index.ts";
import type { HeldSnapshot, Source } from "../../sources/source.ts";
import { isOfSource } from "../identity.ts";
import { differentSource } from "../last-point.ts";
import type { Contents, VaultPoint } from "./contents.ts";
import { placeAmong } from "./copied-order.ts";
import type { Folder } from "./folder.ts";
import { layerName, LONGEST_STRIDE, OUT_OF_TURN } from "./names.ts";
import type { FileRecord } from "./record.ts";
import { isSecret, newSecret, sealerOf, vouchFor } from "./seals.ts";
import { committedAt, isFirstHand, sealedSince } from "./standing.ts";

/** Marks the source snapshots that serve this vault. */
export const backupIdOf = async (folder: Folder): Promise<string> =>
  `vault-${sha256Of(await folder.fingerprint()).slice(0, 32)}`;

/** Which of a vault's points a source can call its own, and so where its next one goes. */
export class Succession {
  /** What the next layer is sealed with, if the source can keep a secret. */
  readonly secret?: string;
  /** Whether the source has shown which point is its last. Otherwise the vault is taken at its word. */
  readonly isProven: boolean;
  /** Set if no layer can be shown to be true, and the seals or the vault's locks ask for that. */
  readonly trustsNone: boolean;
  /** The name of the last of its own. */
  readonly #last?: string;
  #namesAnothers = false;

  /** `alsoKnown` are snapshots to look for, where a source cannot list its own. */
  static async of(contents: Contents, source: Source, alsoKnown: string[] = []) {
    const lastBySealer = new Map(contents.points.map(({ layer, point }) => [layer.sealer, point]));
    const known = [...lastBySealer.values()].map(({ sourceSnapshot }) => sourceSnapshot);
    const backupId = await backupIdOf(contents.folder);
    const held = (await source.snapshots?.held(backupId, [...known, ...alsoKnown])) ?? [];
    const newestFirst = held
      .map((one) => ({ ...one, secret: isSecret(one.secret) ? one.secret : undefined }))
      .sort((a, b) => b.takenAt - a.takenAt);
    contents.folder.session.secrets.learn(...newestFirst.map(({ secret }) => secret));
    const succession = new Succession(contents, source, newestFirst);
    const named = succession.isProven ? undefined : succession.last?.point.sourceSnapshot;
    if (named && source.fixed === undefined)
      succession.#namesAnothers = (await source.snapshots?.isOurs(named)) ?? false;
    return succession;
  }

  /** For a vault that is not there yet, and so has no id that a snapshot could be marked with. */
  static none(contents: Contents, source: Source): Succession {
    return new Succession(contents, source, []);
  }

  private constructor(
    readonly contents: Contents,
    private readonly source: Source,
    held: HeldSnapshot[],
  ) {
    const { points } = contents;
    const takesSnapshots = source.snapshots !== undefined && source.fixed === undefined;
    const proofs = held.map((snapshot) => madeFrom(points, snapshot));
    const [derived, sealer] = [source.original?.secrets ?? [], source.original?.origin.sealer];
    // Any other sealer of the original may be a thief, whose bytes a comparison could leave in place.
    const usable = sealer ? derived.slice(0, 1) : derived;
    const proven = proofs.find(Boolean) ?? lastSealedWith(points, usable);
    // With the secret lost, only a sealer without a rival can be believed.
    const couldProve = takesSnapshots || derived.length > 0;
    const believed = couldProve ? this.#lastOfEachSealer() : [];
    this.#last = (proven ?? believed.at(-1) ?? inTurn(contents).at(-1))?.point.layer;
    this.isProven = proven !== undefined;

    // A snapshot that has proved nothing was a failed run's, or its layer has been taken away.
    const unused = held
      .slice(0, proven ? proofs.indexOf(proven) : undefined)
      .filter(({ secret }) => secret);
    const isSuperseded = ({ takenAt }: HeldSnapshot) =>
      points.some(({ layer }) => (layer.written ?? committedAt(layer)).valueOf() + 1000 > takenAt);
    this.trustsNone =
      !proven &&
      (believed.length > 1 ||
        (Boolean(sealer) && points.some(({ layer }) => layer.record.copiedAt)) ||
        unused.some(isSuperseded) ||
        (couldProve && isGuarded(contents)));
    this.secret =
      derived[0] ??
      (proven && held[proofs.indexOf(proven)]?.secret) ??
      unused[0]?.secret ??
      (takesSnapshots ? newSecret() : undefined);
  }

  /** Whether its last layer names a snapshot of azbackup's that is not this vault's, as a thief's would. */
  get namesAnothers(): boolean {
    return this.#namesAnothers;
  }

  /** Up to the last of its own, in the order of their commits. */
  get points(): VaultPoint[] {
    const { points } = this.contents;
    return points.slice(0, 1 + points.findIndex(({ point }) => point.layer === this.#last));
  }

  get last(): VaultPoint | undefined {
    return this.points.at(-1);
  }

  /** Those that were added after the last of its own. No run builds on them. */
  get strangers(): VaultPoint[] {
    const own = new Set(this.points);
    const last = this.last?.layer;
    // After a run has given up the secret, the next one with --snapshot has none to seal with.
    const mayBeOwn = ({ layer }: VaultPoint) => last?.record.lastSeal && !layer.sealer;
    const copierSecret = this.source.original?.copierSecret;
    const copier = copierSecret && sealerOf(copierSecret);
    // A copy has the strangers of its original, which that names.
    const isCopied = ({ layer }: VaultPoint) => layer.copier && layer.copier === copier;
    return this.contents.points
      .filter((one) => !isCopied(one))
      .filter(
        (one) =>
          (!own.has(one) && !mayBeOwn(one)) ||
          (own.has(one) &&
            one.layer.sealer !== last?.sealer &&
            Number(one.layer.written) > Number(last?.written)),
      );
  }

  /** What the next layer's record says of its seal, and of who vouches for that. */
  sealFields(
    setSecret?: string,
  ): Pick<FileRecord, "sealedSince" | "lastSeal" | "setSeal" | "origin"> {
    const { last, secret, source, contents } = this;
    const { original } = source;
    const origin = original && {
      ...original.origin,
      ...placeAmong(contents.points, original, contents.folder.session.now()),
    };
    if (!secret) return { origin };
    const sealer = sealerOf(secret);
    const vouchedWith = (other?: string) =>
      other && vouchFor(contents.folder.address, sealer, other);
    const goesOn = last?.layer.sealer === sealer;
    return {
      sealedSince: goesOn ? new Date(sealedSince(last.layer)).toISOString() : undefined,
      lastSeal: (source.snapshots && source.fixed !== undefined) || undefined,
      setSeal: vouchedWith(setSecret),
      origin: origin && { ...origin, seal: vouchedWith(original.copierSecret) },
    };
  }

  /** The first number that the next layer could have. */
  get next(): number {
    const highest = inTurn(this.contents).reduce(
      (most, { layer }) => Math.max(most, layer.number),
      this.#lastNumber,
    );
    return this.freeFrom(highest + 1);
  }

  /** Whether verifying has found a difference since the last point. */
  get suspect(): boolean {
    const furthest = this.next + LONGEST_STRIDE;
    return [...this.contents.files.values()].some(
      (file) =>
        file.kind === "suspect" &&
        file.number > this.#lastNumber &&
        file.number <= furthest &&
        !this.#isBeforeLast(file.versions[0]?.written),
    );
  }

  freeFrom(first: number): number {
    const { names, marks } = this.contents;
    const last = this.last?.layer;
    // Readers take a layer for damaged if the number before it has such a mark, whoever made that.
    const isTainted = (number: number) =>
      marks.hasAt(number - 1, "differs") &&
      !(last?.number === number - 1 && marks.has(last, "differs"));
    let number = first;
    while (names.has(layerName(number)) || isTainted(number)) number++;
    return number;
  }

  /** A vault that has gone on with another disk looks no different from a thief's work, so a person must say. */
  requireNoSuccessor(newSource = false): void {
    const newest = this.contents.points.at(-1);
    if (newSource || !newest?.layer.sealer || isOfSource(newest.point, this.source)) return;
    throw differentSource(this.contents.folder.url, newest.point, this.source);
  }

  get #lastNumber(): number {
    return this.last?.layer.number ?? 0;
  }

  #isBeforeLast(written: Date | undefined): boolean {
    return Number(written) < Number(this.last?.layer.written);
  }

  #lastOfEachSealer(): VaultPoint[] {
    const { contents, source } = this;
    const ofSource = inTurn(contents).filter(({ point }) => isOfSource(point, source));
    const lasts = contents.liveSealers.flatMap(
      (sealer) => ofSource.findLast(({ layer }) => layer.sealer === sealer) ?? [],
    );
    // One that has given up its secret is no rival of the next.
    return lasts.filter((one) => !one.layer.record.lastSeal || one === lasts.at(-1));
  }
}

/**
 * Whether its owner reckons with a thief, who could have begun this vault, and could fool a comparison
 * by CRC64. Elsewhere, whoever can add a file can delete one too.
 */
const isGuarded = ({ folder, listed }: Contents) =>
  !folder.mayRemove || listed.some(({ lock }) => lock);

function lastSealedWith(points: VaultPoint[], secrets: string[]): VaultPoint | undefined {
  const sealers = new Set<string | undefined>(secrets.map(sealerOf));
  return points.findLast(({ layer }) => sealers.has(layer.sealer));
}

/** A snapshot from before there were secrets served one run, so the first layer to name it is true. */
const madeFrom = (points: VaultPoint[], { id, secret }: HeldSnapshot) =>
  secret
    ? lastSealedWith(points, [secret])
    : points.find(({ point, layer }) => point.sourceSnapshot === id && isFirstHand(layer));

/** In Azure, a file that has jumped towards the last number may be locked for good. */
function inTurn({ points, folder }: Contents): VaultPoint[] {
  let reach = folder.azure ? OUT_OF_TURN : Infinity;
  for (const number of points.map(({ layer }) => layer.number).sort((a, b) => a - b))
    if (number < reach) reach = Math.max(reach, number + 2 * LONGEST_STRIDE);
  return points.filter(({ layer }) => layer.number < reach);
}
