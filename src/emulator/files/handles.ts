import { mintSas } from "../auth/sas.ts";
import { encodePath, type SnapshotInfo } from "../blob/handles.ts";
import { ContentEditor, ContentView } from "../content/view.ts";
import type { Address, Metadata } from "../http/fields.ts";
import type { World } from "../world.ts";
import { clearFileRange, findShare, Share } from "./model.ts";

/** Direct access to a file share, which need not exist yet. */
export class ShareHandle {
  readonly name: string;
  readonly account: string;
  readonly url: string;
  readonly #world: World;

  constructor(world: World, account: string, name: string) {
    this.#world = world;
    this.account = account;
    this.name = name;
    this.url = `${world.urls.files}/${account}/${name}`;
  }

  get exists(): boolean {
    return this.#world.account(this.account).shares.has(this.name);
  }

  /** Does nothing if the share exists. */
  create(protocol: Share["protocol"] = "SMB"): this {
    const { shares } = this.#world.account(this.account);
    if (!this.exists) shares.set(this.name, new Share(this.#world.clock, protocol));
    return this;
  }

  file(path: string): FileHandle {
    return new FileHandle(this.#world, { account: this.account, container: this.name, blob: path });
  }

  /** Creates its directories too. */
  createFile(path: string, size: number): FileHandle {
    return this.file(path).overwrite(size);
  }

  snapshot(metadata?: Metadata): string {
    return this.#share.takeSnapshot(metadata);
  }

  deleteSnapshot(id: string): void {
    if (!this.#share.snapshots.delete(id)) throw new RangeError(`No snapshot ${id}`);
  }

  /** Leases a snapshot for good, as Azure Backup does, so that clients cannot delete it. */
  leaseSnapshot(id: string): void {
    this.#share.select(id).leased = true;
  }

  /** Oldest first. */
  snapshots(): SnapshotInfo[] {
    return [...this.#share.snapshots].map(([id, { metadata }]) => ({
      id,
      metadata: { ...metadata },
    }));
  }

  get #share(): Share {
    return findShare(this.#world.account(this.account), this.name);
  }
}

/** Direct access to a file. Offsets and sizes need no alignment. */
export class FileHandle extends ContentEditor {
  readonly url: string;
  protected override readonly alignment = 1;
  readonly #world: World;
  readonly #address: Address;

  constructor(world: World, address: Address) {
    super(() => this.#share.file(address.blob).content);
    this.#world = world;
    this.#address = address;
    this.url = `${world.urls.files}/${encodePath(address)}`;
  }

  /** The file's URL with an account SAS, the only kind that can snapshot a share. */
  sasUrl(permissions = "rwdlc", expiresInMs?: number): string {
    const account = this.#world.account(this.#address.account);
    return `${this.url}?${mintSas(account, { permissions, expiresInMs }, this.#world.clock.now())}`;
  }

  /** Creates it anew and empty, which ends diffs against earlier snapshots. */
  overwrite(size = this.size): this {
    this.#makeParents(this.#address.blob);
    this.#share.createFile(this.#address.blob, size);
    return this;
  }

  override clear(offset: number, length: number): void {
    clearFileRange(this.edit(offset, length), offset, offset + length);
  }

  /** Returns a handle for the new path. */
  rename(path: string): FileHandle {
    const file = this.#share.file(this.#address.blob);
    this.delete();
    this.#makeParents(path);
    this.#share.live.files.set(this.#share.key(path), file);
    return new FileHandle(this.#world, { ...this.#address, blob: path });
  }

  delete(): void {
    this.#share.live.files.delete(this.#share.key(this.#address.blob));
  }

  /** The file in a share snapshot. The view outlives its deletion. */
  at(snapshot: string): ContentView {
    const { content } = this.#share.file(this.#address.blob, snapshot);
    return new ContentView(() => content);
  }

  protected touch(): void {
    this.#share.file(this.#address.blob).revision = this.#world.clock.revision();
  }

  get #share(): Share {
    return findShare(this.#world.account(this.#address.account), this.#address.container);
  }

  #makeParents(path: string): void {
    for (const { index } of path.matchAll(/\//g)) {
      this.#share.live.directories.add(this.#share.key(path.slice(0, index)));
    }
  }
}
