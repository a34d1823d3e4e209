import { invalidHeader, ServiceError } from "../http/errors.ts";
import { timeParameter } from "../http/fields.ts";
import type { Reply } from "../http/messages.ts";
import type { Blob } from "./blob.ts";
import { checkConditions } from "./conditions.ts";
import { checkWriteAccess, containerOf, findBlob, findState, type Context } from "./context.ts";
import { checkFolderIsEmpty } from "./hierarchy.ts";
import { checkDeletable, checkRetentionOver } from "./immutability.ts";
import { Lease } from "./lease.ts";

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
  else deleteBase(context, snapshots);
  const permanent = String(!account.options.softDelete);
  return { status: 202, headers: { "x-ms-delete-type-permanent": permanent } };
}

function deleteBase(context: Context, snapshots: string | undefined): void {
  const { world, address } = context;
  const { blob, state } = findState(context);
  const container = containerOf(context);
  const now = world.clock.now();
  if (snapshots !== "only") {
    // A protected version loses nothing by ceasing to be the current one.
    const mayHide = state.versionId && world.settings.protectedCurrentDelete === "hide";
    (mayHide ? checkRetentionOver : checkDeletable)(container, state, now);
  }
  checkWriteAccess(context, { blob, state });
  if (state.isFolder) checkFolderIsEmpty(container, address.blob);
  if (snapshots === undefined && blob.snapshots.size > 0) {
    const message = "This operation is not permitted because the blob has snapshots.";
    throw new ServiceError(409, "SnapshotsPresent", message);
  }
  for (const snapshot of blob.snapshots.values()) checkDeletable(container, snapshot, now);
  if (snapshots === "only") blob.snapshots.clear();
  else blob.delete();
}

function deletePastState(context: Context): void {
  const { request, world } = context;
  const { blob, state } = findState(context);
  if (state === blob.base) {
    const message = "The specified operation is not allowed on root blob.";
    throw new ServiceError(403, "OperationNotAllowedOnRootBlob", message);
  }
  if (state.versionId) checkLeaseForVersion(context, blob);
  checkDeletable(containerOf(context), state, world.clock.now());
  checkConditions(request, state.revision);
  const snapshot = timeParameter(request.query, "snapshot");
  if (snapshot) blob.snapshots.delete(snapshot);
  else blob.deleteVersion(state.versionId!);
}

function checkLeaseForVersion({ request, world: { settings, clock } }: Context, blob: Blob): void {
  const id = request.headers["x-ms-lease-id"];
  if (settings.versionDeleteLease === "required") blob.lease.checkHeld(id, clock.now());
  // Here the version counts as a blob of its own, which nobody has leased.
  if (settings.versionDeleteLease === "refused") new Lease().checkRead(id, clock.now());
}
