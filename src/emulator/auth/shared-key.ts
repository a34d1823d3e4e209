import type { Account } from "../account.ts";
import type { Request } from "../http/messages.ts";
import type { World } from "../world.ts";
import { authenticationFailed, sign } from "./signing.ts";

const MAX_SKEW_MS = 15 * 60_000;
const SIGNED_HEADERS = [
  "content-encoding",
  "content-language",
  "content-length",
  "content-md5",
  "content-type",
  "date",
  "if-modified-since",
  "if-match",
  "if-none-match",
  "if-unmodified-since",
  "range",
];

export function checkSharedKey(world: World, account: Account, request: Request): void {
  const { headers } = request;
  const date = Date.parse(headers["x-ms-date"] ?? headers.date ?? "");
  if (Number.isNaN(date)) throw authenticationFailed("Request date header not specified");
  if (world.settings.checkRequestDate && Math.abs(date - world.clock.now()) > MAX_SKEW_MS) {
    throw authenticationFailed("Request date header too old");
  }
  const matches = (parameters: [string, string][]) =>
    headers.authorization ===
    `SharedKey ${account.name}:${sign(account.key, stringToSign(account, request, parameters))}`;
  // The SDKs disagree on whether a parameter without a value is signed.
  const parameters = [...request.query];
  if (!matches(parameters) && !matches(parameters.filter(([, value]) => value !== ""))) {
    throw authenticationFailed(
      "The MAC signature found in the HTTP request is not the same as any computed signature.",
    );
  }
}

function stringToSign(account: Account, request: Request, parameters: [string, string][]): string {
  const { headers } = request;
  const standard = SIGNED_HEADERS.map((name) =>
    name === "content-length" && headers[name] === "0" ? "" : (headers[name] ?? ""),
  );
  const custom = Object.keys(headers)
    .filter((name) => name.startsWith("x-ms-"))
    .map((name) => ({ order: collationKey(name), line: `${name}:${headers[name]}` }))
    .sort((a, b) => (a.order < b.order ? -1 : 1))
    .map(({ line }) => line);

  const values = new Map<string, string[]>();
  for (const [name, value] of parameters) {
    values.set(name.toLowerCase(), [...(values.get(name.toLowerCase()) ?? []), value]);
  }
  const query = [...values.keys()]
    .sort()
    .map((name) => `${name}:${values.get(name)!.sort().join()}`);
  const resource = `/${account.name}${request.path}`;
  return [request.method, ...standard, ...custom, resource, ...query].join("\n");
}

/** Azure sorts as .NET does: hyphens are skipped, and an underscore comes before the digits. */
function collationKey(name: string): string {
  return name.replaceAll("-", "").replaceAll("_", "!");
}
