import type { Account } from "../account.ts";
import { mintSas, type SasOptions } from "../auth/sas.ts";
import { Content } from "../content/content.ts";
import { bytesOf, stored } from "../content/pieces.ts";
import { ContentEditor, ContentView } from "../content/view.ts";
import type { Address, Metadata } from "../http/fields.ts";
import type { World } from "../world.ts";
import type { Blob } from "./blob.ts";
import { BlockList } from "./block-list.ts";
import { addContainer, blobEntry } from "./container.ts";
import { addParentFolders } from "./hierarchy.ts";
import type { LeaseState } from "./lease.ts";
import { contentOf, newBlobState, type BlobState } from "./model.ts";
import { newBlock } from "./staged-blocks.ts";
import { tierOf } from "./tiers.ts";

export interface SnapshotInfo {
  id: string;
  metadata: Metadata;
}

export interface NewBlobOptions {
  encryptionScope?: string;
}

export function encodePath({ account, container, blob }: Address): string {
  return `${account}/${container}/${blob.split("/").map(encodeURIComponent).join("/")}`;
}

/** Direct access to a blob, which need not exist yet. */
export class BlobHandle extends ContentEditor {
  readonly url: string;
  readonly #world: World;
  readonly #address: Address;

  constructor(world: World, address: Address) {
    super(() => this.#blob.select().content);
    this.#world = world;
    this.#address = address;
    this.url = `${world.urls.main}/${encodePath(address)}`;
  }

  get #blob(): Blob {
    return blobEntry(this.#world, this.#address);
  }

  get exists(): boolean {
    return this.#hasContainer && this.#blob.base !== undefined;
  }

  get metadata(): Metadata {
    return { ...this.#blob.select().metadata };
  }

  /** By their names in lower case, such as `content-md5`. */
  get contentHeaders(): BlobState["contentHeaders"] {
    const entries = Object.entries(this.#blob.select().contentHeaders);
    return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
  }

  get encryptionScope(): string | undefined {
    return this.#blob.select().encryption.scope;
  }

  get sequenceNumber(): number {
    return this.#blob.select().sequenceNumber;
  }

  /** The tier that was set, else the one that the account gives it, if any. */
  get tier(): string | undefined {
    return tierOf(this.#account, this.#blob.select()).tier;
  }

  get uncommittedBlocks(): number {
    return this.#hasContainer ? this.#blob.uncommitted.size : 0;
  }

  get leaseState(): LeaseState {
    return this.#blob.lease.state(this.#world.clock.now());
  }

  /** The blob's URL with a SAS for its whole container. */
  sasUrl(
    permissions = "racwdl",
    expiresInMs?: number,
    more: Pick<SasOptions, "startsInMs" | "version"> = {},
  ): string {
    const { account, container } = this.#address;
    const options = { container, permissions, expiresInMs, ...more };
    return `${this.url}?${mintSas(this.#world.account(account), options, this.#world.clock.now())}`;
  }

  /** Makes it an empty page blob, as Put Blob does: snapshots stay, but cannot be diffed against. */
  overwrite(size = this.size, options: NewBlobOptions = {}): this {
    this.checkAlignment(size);
    return this.#replace(newBlobState(this.#world.clock, "PageBlob", new Content(size)), options);
  }

  /** Makes it a block blob: from bytes without a block list, else from blocks with base64 ids. */
  putBlocks(
    source: Uint8Array | { id: string; bytes: Uint8Array }[],
    options: NewBlobOptions = {},
  ): this {
    const blocks = (Array.isArray(source) ? source : [{ id: "", bytes: source }]).map(
      ({ id, bytes }) => newBlock(this.#world.clock, id, stored(Buffer.from(bytes))),
    );
    const content = contentOf(blocks.flatMap((block) => block.pieces));
    const state = newBlobState(this.#world.clock, "BlockBlob", content);
    if (Array.isArray(source)) state.blocks = new BlockList(blocks);
    return this.#replace(state, options);
  }

  stageBlock(id: string, bytes: Uint8Array): void {
    this.#blob.uncommitted.stage(id, stored(Buffer.from(bytes)));
  }

  setMetadata(metadata: Metadata): void {
    const revision = this.#world.clock.revision();
    this.#blob.replace({ ...this.#blob.select(), metadata: { ...metadata }, revision });
  }

  /** Replaces them all, as Set Blob Properties does. */
  setContentHeaders(headers: Record<string, string>): void {
    const state = this.#blob.select();
    const entries = Object.entries(headers).map(
      ([name, text]) => [name.toLowerCase(), text] as const,
    );
    state.contentHeaders = Object.fromEntries(entries);
    state.revision = this.#world.clock.revision();
  }

  setTier(tier: string, versionId?: string): void {
    this.#blob.setTier(this.#blob.select(undefined, versionId), tier);
  }

  /** Flips one byte of a block blob, and changes nothing else that a client could see. */
  corrupt(offset: number, versionId?: string): void {
    const { type, content } = this.#blob.select(undefined, versionId);
    if (type !== "BlockBlob") throw new TypeError("Only a block blob can be corrupted");
    if (!Number.isInteger(offset) || offset < 0 || offset >= content.size) {
      throw new RangeError(`No byte at ${offset} of ${content.size}`);
    }
    const byte = bytesOf(content.read(offset, offset + 1)).readUInt8();
    content.write(offset, stored(Buffer.of(byte ^ 0xff)));
  }

  /** While attached, as a running VM's premium disk, the base blob answers 409 SystemInUse. */
  setAttached(attached: boolean): void {
    this.#blob.attached = attached;
  }

  breakLease(): void {
    if (this.leaseState !== "available") this.#blob.lease.break(0, this.#world.clock.now());
  }

  /** Deletes its snapshots too. */
  delete(): void {
    this.#blob.delete();
  }

  snapshot(metadata?: Metadata): string {
    return this.#blob.takeSnapshot(metadata && { ...metadata });
  }

  deleteSnapshot(id: string): void {
    if (!this.#blob.snapshots.delete(id)) throw new RangeError(`No snapshot ${id}`);
  }

  /** Oldest first. */
  snapshots(): SnapshotInfo[] {
    return this.exists ? describeStates(this.#blob.snapshots) : [];
  }

  /** Oldest first, ending with the current version. */
  versionIds(): string[] {
    const { oldVersions, base } = this.#blob;
    return [...oldVersions.keys(), ...(base?.versionId ? [base.versionId] : [])];
  }

  /** The versions before the current one, oldest first. */
  oldVersions(): SnapshotInfo[] {
    return describeStates(this.#blob.oldVersions);
  }

  /** A snapshot or version. The view outlives its deletion. */
  at(id: string): ContentView {
    const { content } = this.#blob.snapshots.get(id) ?? this.#blob.select(undefined, id);
    return new ContentView(() => content);
  }

  protected touch(): void {
    const state = this.#blob.select();
    if (state.type !== "PageBlob") throw new TypeError("Only a page blob can be edited in place");
    state.revision = this.#world.clock.revision();
  }

  get #account(): Account {
    return this.#world.account(this.#address.account);
  }

  get #hasContainer(): boolean {
    return this.#account.containers.has(this.#address.container);
  }

  #replace(state: BlobState, { encryptionScope }: NewBlobOptions): this {
    if (!this.#hasContainer)
      addContainer(this.#account, this.#world.clock, this.#address.container);
    addParentFolders(this.#world, this.#address);
    this.#blob.overwrite({ ...state, encryption: { scope: encryptionScope } });
    return this;
  }
}

function describeStates(states: Map<string, BlobState>): SnapshotInfo[] {
  return [...states].map(([id, { metadata }]) => ({ id, metadata: { ...metadata } }));
}
