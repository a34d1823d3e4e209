import { DAY_MS, isoSeconds } from "../clock.ts";
import { authenticationFailed } from "../auth/signing.ts";
import { invalidHeader, ServiceError } from "../http/errors.ts";
import {
  checkContainerName,
  metadataHeaders,
  requestMetadata,
  revisionHeaders,
} from "../http/fields.ts";
import type { Reply } from "../http/messages.ts";
import { element, elements, xmlReply } from "../http/xml.ts";
import { addContainer, findContainer, retentionMs } from "./container.ts";
import { containerOf, type Context } from "./context.ts";
import { checkContainerDeletable } from "./immutability.ts";

const MAX_DELEGATION_MS = 7 * DAY_MS;

export function getAccountInformation({ account: { options } }: Context): Reply {
  const standardKind = options.noPageBlobs ? "BlobStorage" : "StorageV2";
  const headers = {
    "x-ms-sku-name": options.premium || options.noTiers ? "Premium_LRS" : "Standard_LRS",
    "x-ms-account-kind": options.noTiers ? "BlockBlobStorage" : standardKind,
    "x-ms-is-hns-enabled": String(options.hierarchicalNamespace ?? false),
  };
  return { status: 200, headers };
}

export function getServiceProperties({ account }: Context): Reply {
  const policy = account.options.softDelete ? { Enabled: true, Days: 7 } : { Enabled: false };
  const properties = element("Cors", "") + element("DeleteRetentionPolicy", elements(policy));
  return xmlReply(200, element("StorageServiceProperties", properties));
}

export function getUserDelegationKey(context: Context, service: "b" | "f" = "b"): Reply {
  const { world, request, account, caller } = context;
  if (!caller.claims) {
    throw authenticationFailed("Only authentication scheme Bearer is supported");
  }
  const now = world.clock.now();
  const time = (name: string) =>
    Date.parse(new RegExp(`<${name}>(.*?)<`).exec(request.body.toString())?.[1] ?? "");
  const start = time("Start") || now;
  const expiry = time("Expiry");
  if (!(expiry > Math.max(start, now) && expiry <= now + MAX_DELEGATION_MS)) {
    const message = "The value for one of the XML nodes is not in the correct format.";
    throw new ServiceError(400, "InvalidXmlNodeValue", message);
  }
  const fields = {
    SignedOid: caller.claims.oid,
    SignedTid: caller.claims.tid,
    SignedStart: isoSeconds(start),
    SignedExpiry: isoSeconds(expiry),
    SignedService: service,
    SignedVersion: request.headers["x-ms-version"]!,
  };
  const key = world.directory.delegationKey(account.name, Object.values(fields));
  const body = elements({ ...fields, Value: key.toString("base64") });
  return xmlReply(200, element("UserDelegationKey", body));
}

export function createContainer({ world, request, account, address }: Context): Reply {
  checkContainerName(address.container);
  const publicAccess = request.headers["x-ms-blob-public-access"];
  if (publicAccess !== undefined && publicAccess !== "blob" && publicAccess !== "container") {
    throw invalidHeader("x-ms-blob-public-access", publicAccess);
  }
  if (account.containers.has(address.container)) {
    throw new ServiceError(
      409,
      "ContainerAlreadyExists",
      "The specified container already exists.",
    );
  }
  const metadata = requestMetadata(request);
  const container = addContainer(account, world.clock, address.container);
  Object.assign(container, { publicAccess, metadata });
  return { status: 201, headers: revisionHeaders(container.revision) };
}

export function getContainerProperties({ account, address }: Context): Reply {
  const container = findContainer(account, address.container);
  const { versionLevelImmutability = false } = container;
  const hasPolicy =
    retentionMs(container) !== undefined || typeof versionLevelImmutability === "object";
  const headers = {
    ...revisionHeaders(container.revision),
    ...metadataHeaders(container.metadata ?? {}),
    "x-ms-lease-state": "available",
    "x-ms-lease-status": "unlocked",
    "x-ms-blob-public-access": container.publicAccess,
    "x-ms-has-immutability-policy": String(hasPolicy),
    "x-ms-immutable-storage-with-versioning-enabled": String(versionLevelImmutability !== false),
    "x-ms-has-legal-hold": "false",
  };
  return { status: 200, headers };
}

export function deleteContainer(context: Context): Reply {
  const container = containerOf(context);
  checkContainerDeletable(container);
  for (const blob of container.blobs.values()) blob.purge();
  context.account.containers.delete(context.address.container);
  return { status: 202 };
}
