import type { World } from "../world.ts";
import { storedByTier } from "./billing.ts";
import { addContainer, findContainer, retentionMs, type ContainerOptions } from "./container.ts";
import { BlobHandle } from "./handles.ts";

/** Direct access to a container, which need not exist yet. */
export class ContainerHandle {
  readonly name: string;
  readonly account: string;
  readonly url: string;
  readonly #world: World;

  constructor(world: World, account: string, name: string) {
    this.#world = world;
    this.account = account;
    this.name = name;
    this.url = `${world.urls.main}/${account}/${name}`;
  }

  get exists(): boolean {
    return this.#world.account(this.account).containers.has(this.name);
  }

  /** Creates the container if it is missing, and applies the options either way. */
  create(options: ContainerOptions = {}): this {
    const account = this.#world.account(this.account);
    const wanted = { ...account.containers.get(this.name), ...options };
    if (
      wanted.versionLevelImmutability &&
      (!account.keepsVersions || retentionMs(wanted) !== undefined)
    ) {
      throw new RangeError("Version-level immutability needs versioning and no container policy");
    }
    if (!this.exists) addContainer(account, this.#world.clock, this.name);
    Object.assign(findContainer(account, this.name), options);
    return this;
  }

  /** Includes blobs that have only uncommitted blocks, but no folders. */
  blobNames(): string[] {
    const { blobs } = findContainer(this.#world.account(this.account), this.name);
    const visible = [...blobs].filter(([, blob]) =>
      blob.base ? !blob.base.isFolder : blob.uncommitted.size > 0,
    );
    return visible.map(([name]) => name).sort();
  }

  /** Of the blobs under a prefix, with their snapshots and versions. Shared bytes count once. */
  storedBytes(prefix = ""): number {
    return Object.values(this.storedByTier(prefix)).reduce((sum, bytes) => sum + bytes, 0);
  }

  /** Has only the tiers that hold something. What has no tier is under `None`. */
  storedByTier(prefix = ""): Record<string, number> {
    const account = this.#world.account(this.account);
    const { blobs } = findContainer(account, this.name);
    const matching = [...blobs].flatMap(([name, blob]) => (name.startsWith(prefix) ? [blob] : []));
    return storedByTier(account, matching);
  }

  blob(name: string): BlobHandle {
    return new BlobHandle(this.#world, { account: this.account, container: this.name, blob: name });
  }
}
