import { ServiceError } from "../http/errors.ts";
import { retentionMs, type Container } from "./container.ts";
import type { BlobState } from "./model.ts";

/** A container's policy forbids overwrites and snapshots, even once it has run out for a blob. */
export function checkReplaceable(container: Container): void {
  if (retentionMs(container) !== undefined) throw immutableByPolicy();
}

/** A version's own policy lets it be replaced, but never changed in place. */
export function checkChangeable(container: Container, state: BlobState): void {
  checkReplaceable(container);
  checkNoLegalHold(state);
  if (state.protection.policy) throw immutableByPolicy();
}

export function checkRetentionOver(container: Container, state: BlobState, now: number): void {
  const retention = retentionMs(container);
  if (retention !== undefined && now < state.created + retention) throw immutableByPolicy();
}

export function checkDeletable(container: Container, state: BlobState, now: number): void {
  checkRetentionOver(container, state, now);
  checkNoLegalHold(state);
  const { policy } = state.protection;
  if (policy && now < policy.until) throw immutableByPolicy();
}

/** With either kind of immutability, only an empty container can go. */
export function checkContainerDeletable(container: Container): void {
  if (retentionMs(container) === undefined && !container.versionLevelImmutability) return;
  if (![...container.blobs.values()].some((blob) => blob.states().length > 0)) return;
  const message = "The container has immutable storage, and is not empty.";
  throw new ServiceError(409, "ContainerImmutabilityPolicyLocked", message);
}

export function immutableByPolicy(): ServiceError {
  const message = "This operation is not permitted as the blob is immutable due to a policy.";
  return new ServiceError(409, "BlobImmutableDueToPolicy", message);
}

function checkNoLegalHold({ protection }: BlobState): void {
  if (!protection.legalHold) return;
  throw new ServiceError(409, "BlobImmutableDueToLegalHold", "The blob is under a legal hold.");
}
