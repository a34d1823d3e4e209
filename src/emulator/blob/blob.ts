import type { Account } from "../account.ts";
import type { Metadata } from "../http/fields.ts";
import type { World } from "../world.ts";
import type { Container } from "./container.ts";
import { Lease } from "./lease.ts";
import { blobNotFound, type BlobState, type Protection } from "./model.ts";
import { StagedBlocks } from "./staged-blocks.ts";
import { earlyDeletion, tierOf } from "./tiers.ts";

/** All that goes by one blob name. */
export class Blob {
  /** Undefined while there are only uncommitted blocks or old versions. */
  base: BlobState | undefined;
  /** Oldest first. */
  readonly snapshots = new Map<string, BlobState>();
  readonly oldVersions = new Map<string, BlobState>();
  readonly uncommitted: StagedBlocks;
  lease = new Lease();
  lastSnapshotAt = -Infinity;
  /** In use as a running VM's premium disk. */
  attached = false;
  readonly #world: World;
  readonly #account: Account;
  readonly #container: Container;
  readonly #name: string;

  constructor(world: World, account: Account, container: Container, name: string) {
    this.#world = world;
    this.#account = account;
    this.#container = container;
    this.#name = name;
    this.uncommitted = new StagedBlocks(world.clock);
  }

  /** The base blob, then old versions and snapshots, each newest first. */
  states(): BlobState[] {
    const past = [...this.snapshots.values(), ...this.oldVersions.values()].reverse();
    return this.base ? [this.base, ...past] : past;
  }

  /**
   * Puts a state in place of the base blob, which becomes a version if the account keeps them.
   * Protection belongs to one version, so the new state has only what is given, or the default.
   */
  replace(state: BlobState | undefined, protection: Protection = {}): void {
    if (this.base && this.#keepsBase) this.#keepVersion(this.base);
    if (state) {
      state.versionId = this.#isVersioned ? this.#world.clock.uniqueTime() : undefined;
      state.protection = { ...protection, policy: protection.policy ?? this.#defaultPolicy() };
    }
    this.base = state;
  }

  overwrite(state: BlobState | undefined, protection?: Protection): void {
    if (this.base && !this.#keepsBase) this.#leaveTier(this.base);
    this.uncommitted.clear();
    this.replace(state, protection);
  }

  takeSnapshot(metadata: Metadata | undefined): string {
    const { clock, settings } = this.#world;
    const base = this.select();
    const id = clock.uniqueTime();
    const snapshot = {
      ...base,
      content: base.content.snapshot(),
      versionId: undefined,
      protection: { policy: this.#defaultPolicy() },
      ...(metadata && { metadata, revision: clock.revision() }),
    };
    this.snapshots.set(id, snapshot);
    this.lastSnapshotAt = clock.now();
    if (!this.#isVersioned) return id;

    this.#keepVersion(base);
    if (settings.snapshotVersionMetadata === "snapshot") this.#keepVersion(snapshot);
    this.base = { ...base, versionId: clock.uniqueTime(), protection: snapshot.protection };
    return id;
  }

  setTier(state: BlobState, tier: string): void {
    if (tier !== tierOf(this.#account, state).tier) {
      this.#leaveTier(state);
      state.tierChangedAt = this.#world.clock.now();
    }
    state.tier = tier;
  }

  delete(): void {
    this.snapshots.clear();
    this.lease = new Lease();
    this.overwrite(undefined);
  }

  deleteVersion(versionId: string): void {
    const version = this.oldVersions.get(versionId);
    if (!version) throw blobNotFound();
    this.#leaveTier(version);
    this.oldVersions.delete(versionId);
  }

  /** Leaves no old version behind, as when the container goes. */
  purge(): void {
    this.delete();
    for (const versionId of this.oldVersions.keys()) this.deleteVersion(versionId);
  }

  find(snapshot?: string, versionId?: string): BlobState | undefined {
    if (snapshot !== undefined) return this.snapshots.get(snapshot);
    const isOld = versionId && versionId !== this.base?.versionId;
    return isOld ? this.oldVersions.get(versionId) : this.base;
  }

  select(snapshot?: string, versionId?: string): BlobState {
    const state = this.find(snapshot, versionId);
    if (!state) throw blobNotFound();
    return state;
  }

  /** Azure does not let versioning be turned off under version-level immutability. */
  get #isVersioned(): boolean {
    return this.#account.keepsVersions || Boolean(this.#container.versionLevelImmutability);
  }

  /** A current version outlives the turning off of versioning. */
  get #keepsBase(): boolean {
    return this.#isVersioned || this.base?.versionId !== undefined;
  }

  #keepVersion(state: BlobState): void {
    const versionId = state.versionId ?? this.#world.clock.uniqueTime();
    this.oldVersions.set(versionId, { ...state, content: state.content.snapshot(), versionId });
  }

  #defaultPolicy(): Protection["policy"] {
    const option = this.#container.versionLevelImmutability;
    if (typeof option !== "object") return undefined;
    // Clients see whole seconds, and must be able to send the same date back.
    const until = Math.floor((this.#world.clock.now() + option.defaultMs) / 1000) * 1000;
    return { until, locked: option.locked ?? false };
  }

  #leaveTier(state: BlobState): void {
    const charged = earlyDeletion(this.#account, this.#name, state, this.#world.clock.now());
    if (charged) this.#world.earlyDeletions.push(charged);
  }
}
