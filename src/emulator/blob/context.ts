import type { Account } from "../account.ts";
import type { Caller } from "../auth/authorize.ts";
import { invalidQuery, ServiceError } from "../http/errors.ts";
import { timeParameter, type Address } from "../http/fields.ts";
import type { Request } from "../http/messages.ts";
import type { World } from "../world.ts";
import type { Blob } from "./blob.ts";
import { checkConditions } from "./conditions.ts";
import { blobEntry, findContainer, type Container } from "./container.ts";
import { checkPathIsFree, notWithHierarchy } from "./hierarchy.ts";
import { checkChangeable, checkReplaceable } from "./immutability.ts";
import { blobNotFound, type BlobState } from "./model.ts";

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

/** Only a SAS can lack a permission. */
export function lacksPermission({ caller }: Context, letter: string): boolean {
  return caller.permissions?.includes(letter) === false;
}

export function containerOf({ account, address }: Context): Container {
  return findContainer(account, address.container);
}

export function findBlob(context: Context): Blob {
  const blob = containerOf(context).blobs.get(context.address.blob);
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
  checkIsBase(context.request);
  const open = findState(context);
  checkChangeable(containerOf(context), open.state);
  checkWriteAccess(context, open);
  return open;
}

export function checkWriteAccess({ request, world }: Context, open: OpenBlob): void {
  checkDetached(open);
  open.blob.lease.checkWrite(request.headers["x-ms-lease-id"], world.clock.now());
  checkConditions(request, open.state.revision);
}

/** For the operations that make a blob, whether or not one is there. */
export function openForCreate(context: Context, type: BlobState["type"]): Blob {
  const { request, world } = context;
  const blob = openName(context, type);
  const { base } = blob;
  const leaseId = request.headers["x-ms-lease-id"];
  const mustBeNew = request.headers["if-none-match"] === "*";
  // Azure was recorded ignoring this condition for the holder of the lease.
  const isTaken = mustBeNew && base !== undefined && leaseId === undefined;
  if (base && !(isTaken && world.settings.overwriteRefusal === "409")) checkMayOverwrite(context);
  blob.lease.checkWrite(leaseId, world.clock.now());
  if (isTaken) {
    throw new ServiceError(409, "BlobAlreadyExists", "The specified blob already exists.");
  }
  if (!mustBeNew) checkConditions(request, base?.revision);
  if (base) checkReplaceable(containerOf(context));
  checkTakesType(blob, type);
  return blob;
}

/** Staging a block takes a lease, but no conditions. */
export function openForStaging(context: Context): Blob {
  const { request, world } = context;
  const blob = openName(context, "BlockBlob");
  if (blob.base && world.settings.stagingOverWriteOnce === "refuse") {
    checkMayOverwrite(context);
    checkReplaceable(containerOf(context));
  }
  blob.lease.checkWrite(request.headers["x-ms-lease-id"], world.clock.now());
  checkTakesType(blob, "BlockBlob");
  if (blob.base) checkNotArchived(blob.base);
  return blob;
}

function openName(context: Context, type: BlobState["type"]): Blob {
  const { request, world, account, address } = context;
  checkIsBase(request);
  checkTypeSupported(account, type);
  if (account.options.hierarchicalNamespace) checkPathIsFree(containerOf(context), address.blob);
  return blobEntry(world, address);
}

function checkMayOverwrite(context: Context): void {
  if (!lacksPermission(context, "w")) return;
  const message = "The caller may create blobs, but not overwrite them.";
  throw new ServiceError(403, "UnauthorizedBlobOverwrite", message);
}

function checkTakesType(blob: Blob, type: BlobState["type"]): void {
  if (blob.base) {
    checkDetached({ blob, state: blob.base });
    checkType(blob.base, type);
  }
  // Old versions hold a name to their type, even once the base blob is deleted.
  const [oldest] = blob.oldVersions.values();
  if (oldest) checkType(oldest, type);
}

export function checkIsBase({ query }: Request): void {
  for (const name of ["snapshot", "versionid"]) if (query.has(name)) throw invalidQuery(name);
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
  if (type === "PageBlob" ? options.noPageBlobs || options.noTiers : options.premium) {
    const message = `${type === "PageBlob" ? "Page" : "Block"} blobs are not supported.`;
    throw new ServiceError(400, "BlobTypeNotSupported", message);
  }
}
