import { accountRoute, route, storageCall, type Route } from "../blob/routes.ts";
import { getUserDelegationKey } from "../blob/service.ts";
import { notImplemented } from "../http/errors.ts";
import { parseAddress, type Address } from "../http/fields.ts";
import type { Call, Request } from "../http/messages.ts";
import type { World } from "../world.ts";
import * as files from "./files.ts";
import { listRanges } from "./list-ranges.ts";
import * as shares from "./shares.ts";

export function routeFiles(world: World, request: Request): Call {
  const address = parseAddress(request.path);
  return storageCall(world, "file", address, request, findRoute(address, request));
}

function findRoute(address: Address, { method, query }: Request): Route {
  const level = address.blob ? "path" : address.container ? "root" : "account";
  const key = [method, level, query.get("restype"), query.get("comp")].filter(Boolean).join(" ");
  switch (key) {
    case "GET account list":
      return accountRoute("ListShares", "l", shares.listShares);
    case "POST account service userdelegationkey":
      return accountRoute("GetUserDelegationKey", "", (call) => getUserDelegationKey(call, "f"));
    case "PUT root share":
      return accountRoute("CreateShare", "cw", shares.createShare);
    case "GET root share":
    case "HEAD root share":
    case "GET root share metadata":
      return accountRoute("GetShareProperties", "r", shares.getShareProperties);
    case "PUT root share metadata":
      return accountRoute("SetShareMetadata", "w", shares.setShareMetadata);
    case "PUT root share snapshot":
      return accountRoute("SnapshotShare", "cw", shares.snapshotShare);
    case "DELETE root share":
      return accountRoute("DeleteShare", "d", shares.deleteShare);
    case "PUT path directory":
      return route("CreateDirectory", "cw", files.createDirectory);
    case "GET root directory":
    case "GET path directory":
    case "HEAD path directory":
      return route("GetDirectoryProperties", "r", files.getDirectoryProperties);
    case "PUT path":
      return route("CreateFile", "cw", files.createFile);
    case "GET path":
      return route("GetFile", "r", files.getFile);
    case "HEAD path":
      return route("GetFileProperties", "r", files.getFileProperties);
    case "DELETE path":
      return route("DeleteFile", "d", files.deleteFile);
    case "PUT path properties":
      return route("SetFileProperties", "w", files.setFileProperties);
    case "PUT path range":
      return route("PutRange", "w", files.putRange);
    case "GET path rangelist":
      return route(
        query.has("prevsharesnapshot") ? "ListRangesDiff" : "ListRanges",
        "r",
        listRanges,
      );
    default:
      throw notImplemented();
  }
}
