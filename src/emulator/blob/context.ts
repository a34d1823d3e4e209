import type { Account } from "../account.ts";
import type { Caller } from "../auth/authorize.ts";
import { mismatch } from "../auth/signing.ts";
import { invalidQuery, ServiceError } from "../http/errors.ts";
import { timeParameter, type Address } from "../http/fields.ts";
import type { Request } from "../http/messages.ts";
import type { World } from "../world.ts";
import { checkConditions } from "./conditions.ts";
import { blobEntry, blobNotFound, findContainer, type Blob, type BlobState } from "./model.ts";

/** An authorised request to a storage account. */
export interface Context {
  world: World;
  request: Request;
  address: Address;
  account: Account;
  caller: Caller;
}

export interface OpenBlob {
  blob: Blob;
  state: BlobState;
}

export function findBlob({ account, address }: Context): Blob {
  const blob = findContainer(account, address.container).blobs.get(address.blob);
  if (!blob) throw blobNotFound();
  return blob;
}

/** The base blob, snapshot or version that the URL names. */
export function findState(context: Context): OpenBlob {
  const { query } = context.request;
  const blob = findBlob(context);
  const state = blob.select(timeParameter(query, "snapshot"), timeParameter(query, "versionid"));
  return { blob, state };
}

export function openForRead(context: Context): OpenBlob {
  const { request, world } = context;
  const open = findState(context);
  open.blob.lease.checkRead(request.headers["x-ms-lease-id"], world.clock.now());
  checkConditions(request, open.state.revision);
  return open;
}

export function openForWrite(context: Context): OpenBlob {
  const { request, world } = context;
  checkIsBase(request);
  const open = findState(context);
  checkMutable(context);
  checkDetached(open);
  open.blob.lease.checkWrite(request.headers["x-ms-lease-id"], world.clock.now());
  checkConditions(request, open.state.revision);
  return open;
}

/** For the operations that make a blob, whether or not one is there. */
export function openForCreate(context: Context, type: BlobState["type"]): Blob {
  const { request, world, account, address, caller } = context;
  checkIsBase(request);
  checkTypeSupported(account, type);
  const blob = blobEntry(account, world.clock, address.container, address.blob);
  const { base } = blob;
  const leaseId = request.headers["x-ms-lease-id"];
  if (base && caller.permissions?.includes("w") === false) throw mismatch("Permission");
  blob.lease.checkWrite(leaseId, world.clock.now());
  if (request.headers["if-none-match"] !== "*") {
    checkConditions(request, base?.revision);
  } else if (base && leaseId === undefined) {
    // Azure was recorded ignoring this condition for the holder of the lease.
    throw new ServiceError(409, "BlobAlreadyExists", "The specified blob already exists.");
  }
  if (base) {
    checkMutable(context);
    checkDetached({ blob, state: base });
    checkType(base, type);
  }
  // Old versions hold a name to their type, even once the base blob is deleted.
  const [oldest] = blob.oldVersions.values();
  if (oldest) checkType(oldest, type);
  return blob;
}

export function checkIsBase({ query }: Request): void {
  for (const name of ["snapshot", "versionid"]) if (query.has(name)) throw invalidQuery(name);
}

export function checkMutable({ account, address }: Context): void {
  if (!findContainer(account, address.container).immutable) return;
  const message = "This operation is not permitted as the blob is immutable due to a policy.";
  throw new ServiceError(409, "BlobImmutableDueToPolicy", message);
}

export function checkType(state: BlobState, type: BlobState["type"], status = 409): void {
  if (state.type === type) return;
  throw new ServiceError(status, "InvalidBlobType", "The blob type is invalid for this operation.");
}

export function checkDetached({ blob, state }: OpenBlob): void {
  if (!blob.attached || state !== blob.base) return;
  throw new ServiceError(409, "SystemInUse", "This blob is in use by the system.");
}

export function checkNotArchived(state: BlobState): void {
  if (state.tier !== "Archive") return;
  throw new ServiceError(
    409,
    "BlobArchived",
    "This operation is not permitted on an archived blob.",
  );
}

function checkTypeSupported({ options }: Account, type: BlobState["type"]): void {
  if (type === "PageBlob" && options.hierarchicalNamespace) throw notWithHierarchy("Page Blobs");
  if (type === "PageBlob" ? options.noPageBlobs : options.premium) {
    const message = `${type === "PageBlob" ? "Page" : "Block"} blobs are not supported.`;
    throw new ServiceError(400, "BlobTypeNotSupported", message);
  }
}

function notWithHierarchy(feature: string): ServiceError {
  const code = "FeatureNotYetSupportedForHierarchicalNamespaceAccounts";
  const message = "Specified feature is not yet supported for hierarchical namespace accounts.";
  return new ServiceError(409, code, message, { details: { FeatureName: feature } });
}
