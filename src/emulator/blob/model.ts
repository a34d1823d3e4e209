import type { Account } from "../account.ts";
import type { Clock, Revision } from "../clock.ts";
import { Content } from "../content/content.ts";
import { lengthOf, type Piece } from "../content/pieces.ts";
import { ServiceError } from "../http/errors.ts";
import type { Metadata } from "../http/fields.ts";
import type { ReplyHeaders } from "../http/messages.ts";
import type { Settings } from "../settings.ts";
import { Lease } from "./lease.ts";

export interface Block {
  id: string;
  pieces: Piece[];
}

export interface Encryption {
  scope?: string;
  /** Of a customer-provided key. */
  keySha256?: string;
}

/** A blob at one moment: the base blob, a snapshot or a version. */
export interface BlobState {
  type: "PageBlob" | "BlockBlob";
  content: Content;
  revision: Revision;
  created: number;
  metadata: Metadata;
  /** Content-Type and its like, by the names they are sent back under. */
  contentHeaders: Record<string, string | undefined>;
  sequenceNumber: number;
  blocks: Block[];
  encryption: Encryption;
  tier?: string;
  versionId?: string;
  /** The `x-ms-copy-*` headers of a blob that Copy Blob made. */
  copyHeaders?: ReplyHeaders;
}

export function newBlobState(clock: Clock, type: BlobState["type"], content: Content): BlobState {
  return {
    type,
    content,
    revision: clock.revision(),
    created: clock.now(),
    metadata: {},
    contentHeaders: {},
    sequenceNumber: 0,
    blocks: [],
    encryption: {},
  };
}

export function contentOf(pieces: Piece[]): Content {
  const content = new Content(lengthOf(pieces));
  content.write(0, pieces);
  return content;
}

/** All that goes by one blob name. */
export class Blob {
  /** Undefined while there are only uncommitted blocks or old versions. */
  base: BlobState | undefined;
  /** Oldest first. */
  readonly snapshots = new Map<string, BlobState>();
  readonly oldVersions = new Map<string, BlobState>();
  readonly uncommitted = new Map<string, Piece[]>();
  lease = new Lease();
  lastSnapshotAt = -Infinity;
  /** In use as a running VM's premium disk. */
  attached = false;
  readonly #account: Account;
  readonly #clock: Clock;

  constructor(account: Account, clock: Clock) {
    this.#account = account;
    this.#clock = clock;
  }

  /** Puts a state in place of the base blob, which becomes a version if the account keeps them. */
  replace(state: BlobState | undefined): void {
    const { base } = this;
    const { versioning } = this.#account.options;
    // A current version outlives the turning off of versioning.
    if (base && (versioning || base.versionId)) this.#keepVersion(base);
    if (state) state.versionId = versioning ? this.#clock.uniqueTime() : undefined;
    this.base = state;
  }

  overwrite(state: BlobState): void {
    this.uncommitted.clear();
    this.replace(state);
  }

  takeSnapshot(
    metadata: Metadata | undefined,
    versionMetadata: Settings["snapshotVersionMetadata"],
  ): string {
    const base = this.select();
    const id = this.#clock.uniqueTime();
    const snapshot = {
      ...base,
      content: base.content.snapshot(),
      versionId: undefined,
      ...(metadata && { metadata, revision: this.#clock.revision() }),
    };
    this.snapshots.set(id, snapshot);
    this.lastSnapshotAt = this.#clock.now();
    if (!this.#account.options.versioning) return id;

    this.#keepVersion(base);
    if (versionMetadata === "snapshot") this.#keepVersion(snapshot);
    this.base = { ...base, versionId: this.#clock.uniqueTime() };
    return id;
  }

  delete(): void {
    this.snapshots.clear();
    this.uncommitted.clear();
    this.lease = new Lease();
    this.replace(undefined);
  }

  select(snapshot?: string, versionId?: string): BlobState {
    let state = this.base;
    if (snapshot !== undefined) state = this.snapshots.get(snapshot);
    else if (versionId && versionId !== state?.versionId) state = this.oldVersions.get(versionId);
    if (!state) throw blobNotFound();
    return state;
  }

  #keepVersion(state: BlobState): void {
    const versionId = state.versionId ?? this.#clock.uniqueTime();
    this.oldVersions.set(versionId, { ...state, content: state.content.snapshot(), versionId });
  }
}

export interface ContainerOptions {
  publicAccess?: "blob" | "container";
  /** Has a retention policy: blobs can be created, but neither changed nor deleted. */
  immutable?: boolean;
  metadata?: Metadata;
}

export interface Container extends ContainerOptions {
  revision: Revision;
  blobs: Map<string, Blob>;
}

export function addContainer(account: Account, clock: Clock, name: string): Container {
  const container = { revision: clock.revision(), blobs: new Map<string, Blob>() };
  account.containers.set(name, container);
  return container;
}

export function findContainer(account: Account, name: string): Container {
  const container = account.containers.get(name);
  if (container) return container;
  throw new ServiceError(404, "ContainerNotFound", "The specified container does not exist.");
}

/** Makes an empty entry if there is none. Clients cannot see it until it holds something. */
export function blobEntry(account: Account, clock: Clock, container: string, name: string): Blob {
  const { blobs } = findContainer(account, container);
  if (!blobs.has(name)) blobs.set(name, new Blob(account, clock));
  return blobs.get(name)!;
}

export function blobNotFound(): ServiceError {
  return new ServiceError(404, "BlobNotFound", "The specified blob does not exist.");
}
