import { invalidHeader, missingHeader, ServiceError } from "../http/errors.ts";
import { numberHeader, requestMetadata, requiredHeader } from "../http/fields.ts";
import { revisionHeaders, timeParameter } from "../http/fields.ts";
import type { Reply, Request } from "../http/messages.ts";
import { checkConditions } from "./conditions.ts";
import { checkIsBase, checkMutable, checkNotArchived, checkType } from "./context.ts";
import { findBlob, findState, openForRead, openForWrite, type Context } from "./context.ts";
import { pageBlobSize, requestContentHeaders, writtenHeaders } from "./create.ts";
import { checkEncryptionForWrite, requestEncryption } from "./encryption.ts";
import { Lease } from "./lease.ts";
import type { Blob } from "./model.ts";
import { checkTier } from "./tiers.ts";

export function setBlobMetadata(context: Context): Reply {
  const { request, world, account } = context;
  const metadata = requestMetadata(request) ?? {};
  const { blob, state } = openForWrite(context);
  checkNotArchived(state);
  checkEncryptionForWrite(requestEncryption(account, request), state.encryption);
  const next = { ...state, metadata, revision: world.clock.revision() };
  blob.replace(next);
  return { status: 200, headers: writtenHeaders(next) };
}

export function setBlobProperties(context: Context): Reply {
  const { request, world, account } = context;
  const { state } = openForWrite(context);
  checkNotArchived(state);
  const given = requestEncryption(account, request);
  if (given.scope || given.keySha256) checkEncryptionForWrite(given, state.encryption);
  const size = pageBlobSize(request);
  const sequenceNumber = nextSequenceNumber(request, state.sequenceNumber);
  const changesPages = size !== undefined || sequenceNumber !== undefined;
  if (changesPages) checkType(state, "PageBlob", 400);

  if (size !== undefined) state.content.resize(size);
  state.sequenceNumber = sequenceNumber ?? state.sequenceNumber;
  state.contentHeaders =
    requestContentHeaders(request) ?? (changesPages ? state.contentHeaders : {});
  state.revision = world.clock.revision();
  const headers = {
    ...revisionHeaders(state.revision),
    "x-ms-blob-sequence-number": state.type === "PageBlob" ? state.sequenceNumber : undefined,
  };
  return { status: 200, headers };
}

function nextSequenceNumber(request: Request, current: number): number | undefined {
  const action = request.headers["x-ms-sequence-number-action"];
  const given = numberHeader(request, "x-ms-blob-sequence-number");
  switch (action) {
    case undefined:
      if (given !== undefined) throw missingHeader("x-ms-sequence-number-action");
      return undefined;
    case "increment":
      if (given !== undefined) throw invalidHeader("x-ms-blob-sequence-number", String(given));
      return current + 1;
    case "update":
    case "max":
      if (given === undefined) throw missingHeader("x-ms-blob-sequence-number");
      return action === "max" ? Math.max(current, given) : given;
    default:
      throw invalidHeader("x-ms-sequence-number-action", action);
  }
}

/** Rehydration from the archive is instant. */
export function setBlobTier(context: Context): Reply {
  const tier = requiredHeader(context.request, "x-ms-access-tier");
  const { state } = findState(context);
  checkTier(context.account, state.type, tier);
  const status = state.tier === "Archive" && tier !== "Archive" ? 202 : 200;
  state.tier = tier;
  return { status };
}

export function snapshotBlob(context: Context): Reply {
  const { request, account } = context;
  checkIsBase(request);
  const metadata = requestMetadata(request);
  const { blob, state } = openForRead(context);
  checkMutable(context);
  checkNotArchived(state);
  checkEncryptionForWrite(requestEncryption(account, request), state.encryption);
  if (account.options.premium) checkPremiumLimits(context, blob);
  const id = blob.takeSnapshot(metadata, context.world.settings.snapshotVersionMetadata);
  const headers = {
    ...revisionHeaders(blob.select(id).revision),
    "x-ms-snapshot": id,
    "x-ms-version-id": account.options.versioning ? blob.select().versionId : undefined,
  };
  return { status: 201, headers };
}

function checkPremiumLimits({ world: { settings, clock } }: Context, blob: Blob): void {
  if (blob.snapshots.size >= settings.premiumSnapshotCount) {
    const message = "The snapshot count against this blob has been exceeded.";
    throw new ServiceError(409, "SnapshotCountExceeded", message);
  }
  if (clock.now() - blob.lastSnapshotAt < settings.premiumSnapshotIntervalMs) {
    const message = "The rate of snapshot operations against this blob has been exceeded.";
    throw new ServiceError(409, "SnapshotOperationRateExceeded", message);
  }
}

export function deleteBlob(context: Context): Reply {
  const { request, account } = context;
  const blob = findBlob(context);
  const snapshots = request.headers["x-ms-delete-snapshots"];
  const isPast = request.query.has("snapshot") || request.query.has("versionid");
  if (snapshots !== undefined && (isPast || !["include", "only"].includes(snapshots))) {
    throw invalidHeader("x-ms-delete-snapshots", snapshots);
  }

  if (isPast) deletePastState(context);
  else if (!blob.base && blob.uncommitted.size > 0) blob.delete();
  else {
    openForWrite(context);
    if (snapshots === undefined && blob.snapshots.size > 0) {
      const message = "This operation is not permitted because the blob has snapshots.";
      throw new ServiceError(409, "SnapshotsPresent", message);
    }
    if (snapshots === "only") blob.snapshots.clear();
    else blob.delete();
  }
  const permanent = String(!account.options.softDelete);
  return { status: 202, headers: { "x-ms-delete-type-permanent": permanent } };
}

function deletePastState(context: Context): void {
  const { request } = context;
  const { blob, state } = findState(context);
  if (state === blob.base) {
    const message = "The specified operation is not allowed on root blob.";
    throw new ServiceError(403, "OperationNotAllowedOnRootBlob", message);
  }
  if (state.versionId) checkLeaseForVersion(context, blob);
  checkMutable(context);
  checkConditions(request, state.revision);
  const snapshot = timeParameter(request.query, "snapshot");
  if (snapshot) blob.snapshots.delete(snapshot);
  else blob.oldVersions.delete(state.versionId!);
}

function checkLeaseForVersion({ request, world: { settings, clock } }: Context, blob: Blob): void {
  const id = request.headers["x-ms-lease-id"];
  if (settings.versionDeleteLease === "required") blob.lease.checkHeld(id, clock.now());
  // Here the version counts as a blob of its own, which nobody has leased.
  if (settings.versionDeleteLease === "refused") new Lease().checkRead(id, clock.now());
}
