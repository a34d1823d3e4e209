import { authorize, type Rule } from "../auth/authorize.ts";
import type { Service } from "../auth/sas.ts";
import { sasVersion } from "../auth/service-version.ts";
import { notImplemented } from "../http/errors.ts";
import { parseAddress, type Address } from "../http/fields.ts";
import type { Call, Landing, Reply, Request } from "../http/messages.ts";
import type { World } from "../world.ts";
import { getBlockList, putBlock, putBlockList } from "./blocks.ts";
import type { Context } from "./context.ts";
import { copyBlob, putBlob } from "./create.ts";
import { deleteBlob } from "./delete.ts";
import { leaseBlob } from "./lease-blob.ts";
import { listBlobs } from "./list-blobs.ts";
import { loadsOf } from "./loads.ts";
import * as manage from "./manage.ts";
import { getPageRanges, PREVIOUS_URL } from "./page-ranges.ts";
import { putPage } from "./pages.ts";
import { deleteImmutabilityPolicy, setImmutabilityPolicy, setLegalHold } from "./protection.ts";
import { getBlob, getBlobMetadata, getBlobProperties } from "./read.ts";
import * as service from "./service.ts";

export interface Route extends Rule {
  handle: (context: Context) => Reply | Landing;
}

export function route(operation: string, permissions: string, handle: Route["handle"]): Route {
  return { operation, permissions, handle };
}

/** An operation that only an account SAS, a key or a token can grant. */
export function accountRoute(...args: Parameters<typeof route>): Route {
  return { ...route(...args), accountSasOnly: true };
}

export function routeBlob(world: World, request: Request): Call {
  const address = parseAddress(request.path);
  return storageCall(world, "blob", address, request, findBlobRoute(address, request));
}

export function storageCall(
  world: World,
  kind: Service,
  address: Address,
  request: Request,
  found: Route,
): Call {
  return {
    ...address,
    operation: found.operation,
    errorFormat: "xml",
    version: sasVersion(request),
    twoPhase: found.handle === putPage,
    loads: () => loadsOf(world, found.operation, address, request),
    run: () => {
      const caller = authorize(world, kind, address, request, found);
      const account = world.account(address.account);
      return found.handle({ world, request, address, account, caller });
    },
  };
}

export function findBlobRoute(address: Address, request: Request): Route {
  const { method, query } = request;
  const comp = query.get("comp") ?? "";
  const restype = query.get("restype");
  let found: Route | undefined;
  if (restype === "account" && comp === "properties" && ["GET", "HEAD"].includes(method)) {
    found = route("GetAccountInformation", "*", service.getAccountInformation);
  } else if (address.blob) {
    if (restype === null) found = blobRoute(`${method} ${comp}`.trim(), request);
  } else if (restype === (address.container ? "container" : "service")) {
    found = containerRoute(`${method} ${restype} ${comp}`.trim());
  }
  if (!found) throw notImplemented();
  return found;
}

function containerRoute(key: string): Route | undefined {
  switch (key) {
    case "GET service properties":
      return accountRoute("GetBlobServiceProperties", "r", service.getServiceProperties);
    case "POST service userdelegationkey":
      return accountRoute("GetUserDelegationKey", "", service.getUserDelegationKey);
    case "PUT container":
      return accountRoute("CreateContainer", "cw", service.createContainer);
    case "GET container":
    case "HEAD container":
      return accountRoute("GetContainerProperties", "r", service.getContainerProperties);
    case "DELETE container":
      return accountRoute("DeleteContainer", "d", service.deleteContainer);
    case "GET container list":
      return route("ListBlobs", "l", listBlobs);
  }
}

function blobRoute(key: string, { headers, query }: Request): Route | undefined {
  const isCopy = headers["x-ms-copy-source"] !== undefined;
  switch (key) {
    case "PUT page":
      if (headers["x-ms-page-write"] === "clear") return route("ClearPages", "w", putPage);
      return route(isCopy ? "PutPageFromURL" : "PutPage", "w", putPage);
    case "GET pagelist": {
      const isDiff = query.has("prevsnapshot") || headers[PREVIOUS_URL] !== undefined;
      return route(isDiff ? "GetPageRangesDiff" : "GetPageRanges", "r", getPageRanges);
    }
    case "GET":
      return route("GetBlob", "r", getBlob);
    case "HEAD":
      return route("GetBlobProperties", "r", getBlobProperties);
    case "GET metadata":
    case "HEAD metadata":
      return route("GetBlobMetadata", "r", getBlobMetadata);
    case "PUT":
      return isCopy ? route("CopyBlob", "cw", copyBlob) : route("PutBlob", "cw", putBlob);
    case "DELETE":
      // Azure has one name for both, but grants them apart.
      if (query.has("versionid")) return route("DeleteBlobVersion", "x", deleteBlob);
      return route("DeleteBlob", "d", deleteBlob);
    case "PUT metadata":
      return route("SetBlobMetadata", "w", manage.setBlobMetadata);
    case "PUT properties":
      return route("SetBlobProperties", "w", manage.setBlobProperties);
    case "PUT tier":
      return route("SetBlobTier", "w", manage.setBlobTier);
    case "PUT immutabilityPolicies":
      return route("SetBlobImmutabilityPolicy", "i", setImmutabilityPolicy);
    case "DELETE immutabilityPolicies":
      return route("DeleteBlobImmutabilityPolicy", "i", deleteImmutabilityPolicy);
    case "PUT legalhold":
      return route("SetBlobLegalHold", "i", setLegalHold);
    case "PUT snapshot":
      return route("SnapshotBlob", "cw", manage.snapshotBlob);
    case "PUT lease":
      return route("LeaseBlob", headers["x-ms-lease-action"] === "break" ? "wd" : "w", leaseBlob);
    case "PUT block":
      return route(isCopy ? "PutBlockFromURL" : "PutBlock", "cw", putBlock);
    case "PUT blocklist":
      return route("PutBlockList", "cw", putBlockList);
    case "GET blocklist":
      return route("GetBlockList", "r", getBlockList);
  }
}
