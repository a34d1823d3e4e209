import type { Account } from "../account.ts";
import type { Clock, Revision } from "../clock.ts";
import { ServiceError } from "../http/errors.ts";
import type { Address, Metadata } from "../http/fields.ts";
import type { World } from "../world.ts";
import { Blob } from "./blob.ts";

export interface ContainerOptions {
  publicAccess?: "blob" | "container";
  /** Has a retention policy: blobs never change, and cannot be deleted until they are this old. */
  immutableForMs?: number;
  /** Short for an `immutableForMs` without end. */
  immutable?: boolean;
  /** Each version may have a policy of its own. One that is given none gets the default. */
  versionLevelImmutability?: boolean | { defaultMs: number; locked?: boolean };
  metadata?: Metadata;
}

export interface Container extends ContainerOptions {
  revision: Revision;
  blobs: Map<string, Blob>;
}

/** Undefined without a container-level policy. */
export function retentionMs({ immutable, immutableForMs }: ContainerOptions): number | undefined {
  return immutableForMs ?? (immutable ? Infinity : undefined);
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
export function blobEntry(world: World, address: Address): Blob {
  const account = world.account(address.account);
  const container = findContainer(account, address.container);
  const blob =
    container.blobs.get(address.blob) ?? new Blob(world, account, container, address.blob);
  container.blobs.set(address.blob, blob);
  return blob;
}
