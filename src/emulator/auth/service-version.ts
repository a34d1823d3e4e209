import { invalidHeader, invalidQuery } from "../http/errors.ts";
import type { Request } from "../http/messages.ts";
import type { World } from "../world.ts";
import { authenticationFailed } from "./signing.ts";

/** The version that a SAS gives a request, whatever `x-ms-version` says. */
export function sasVersion({ query }: Request): string | undefined {
  return query.has("sig") ? (query.get("api-version") ?? query.get("sv") ?? undefined) : undefined;
}

/** Refuses a service version that has not reached the account yet. */
export function checkServiceVersion(world: World, account: string, request: Request): void {
  const newest = world.accounts.get(account)?.options.newestVersion;
  if (newest === undefined) return;
  const header = request.headers["x-ms-version"] ?? "";
  const version = sasVersion(request);
  if (header > newest && (version === undefined || world.settings.checkVersionHeaderUnderSas)) {
    throw invalidHeader("x-ms-version", header);
  }
  if (version === undefined) return;
  if ((request.query.get("sv") ?? "") > newest) {
    // Azure's words for a version that is too new, misleading as they are.
    throw authenticationFailed(
      "sv is either not in the correct format or is not equal or later than version 2012-02-12",
    );
  }
  if (version > newest) throw invalidQuery("api-version");
}
