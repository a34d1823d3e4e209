import type { Account } from "../account.ts";
import { httpDate, isoSeconds } from "../clock.ts";
import type { Address } from "../http/fields.ts";
import type { Request } from "../http/messages.ts";
import type { World } from "../world.ts";
import { authenticationFailed, mismatch, sign } from "./signing.ts";

export type Service = "blob" | "file";

const VERSION = "2025-05-05";
const KEY_FIELDS = ["skoid", "sktid", "skt", "ske", "sks", "skv"];
const RESOURCES = { blob: ["c", "b", "bs", "bv"], file: ["s", "f"] };

export interface SasOptions {
  account?: string;
  /** Leave out both this and `share` for an account SAS. */
  container?: string;
  blob?: string;
  snapshot?: string;
  versionId?: string;
  share?: string;
  file?: string;
  permissions: string;
  /** Default one hour, by the emulator's clock. */
  expiresInMs?: number;
  /** From now, so usually zero or negative. The SAS has no start time if this is left out. */
  startsInMs?: number;
  /** Its `sv`. */
  version?: string;
}

/** The query string of a SAS, with neither a leading `?` nor the `snapshot` parameter. */
export function mintSas(account: Account, options: SasOptions, now: number): string {
  const { snapshot, versionId, share, file } = options;
  const address = {
    account: account.name,
    container: share ?? options.container ?? "",
    blob: file ?? options.blob ?? "",
  };
  const blobResource = snapshot ? "bs" : versionId ? "bv" : options.blob ? "b" : "c";
  const resource = share ? (file ? "f" : "s") : blobResource;
  const query = new URLSearchParams({
    sv: options.version ?? VERSION,
    ...(address.container ? { sr: resource } : { ss: "bf", srt: "sco" }),
    sp: options.permissions,
    se: isoSeconds(now + (options.expiresInMs ?? 3_600_000)),
  });
  if (options.startsInMs !== undefined) query.set("st", isoSeconds(now + options.startsInMs));
  const text = stringToSign(share ? "file" : "blob", address, query, snapshot ?? versionId);
  query.set("sig", sign(account.key, text));
  return query.toString();
}

/** Checks the signature, the time and the protocol. What the SAS permits is the caller's part. */
export function checkSas(world: World, service: Service, address: Address, request: Request): void {
  const { query } = request;
  const resource = query.get("sr") ?? "";
  const isScoped = query.has("ss") ? query.has("srt") : RESOURCES[service].includes(resource);
  const expiry = Date.parse(query.get("se") ?? "");
  if (query.has("si")) throw authenticationFailed("SAS identifier cannot be found.");
  if (!isScoped || !query.has("sv") || !query.has("sp") || Number.isNaN(expiry)) {
    throw authenticationFailed("Signature fields not well formed.");
  }

  const isDelegated = query.has("skoid");
  const key = isDelegated
    ? world.directory.delegationKey(
        address.account,
        KEY_FIELDS.map((name) => query.get(name)),
      )
    : world.account(address.account).key;
  const moment = { bs: query.get("snapshot"), bv: query.get("versionid") }[resource];
  if (sign(key, stringToSign(service, address, query, moment ?? "")) !== query.get("sig")) {
    throw authenticationFailed("Signature did not match.");
  }

  const now = world.clock.now();
  checkTimeFrame("time frame", query.get("st"), expiry, now);
  if (isDelegated) {
    checkTimeFrame("key time frame", query.get("skt"), Date.parse(query.get("ske") ?? ""), now);
  }
  checkExpirationPolicy(world.account(address.account), query.get("st"), expiry);
  if (query.get("spr") === "https" && !request.secure) throw mismatch("Protocol");
  if (query.has("sip") && !admitsLoopback(query.get("sip")!)) throw mismatch("SourceIP");
}

function checkExpirationPolicy({ options }: Account, start: string | null, expiry: number): void {
  const policy = options.sasExpirationPolicy;
  if (!policy) return;
  if (start === null) throw authenticationFailed("Policy violated by no signed start.");
  if (policy !== true && expiry - Date.parse(start) > policy.maxLifeMs) {
    throw authenticationFailed("Policy violated by a validity period that is too long.");
  }
}

function checkTimeFrame(frame: string, from: string | null, expiry: number, now: number): void {
  const start = from === null ? now : Date.parse(from);
  if (start <= now && now < expiry) return;
  throw authenticationFailed(
    from === null
      ? `Signed expiry time [${httpDate(expiry)}] must be after signed start time [${httpDate(now)}]`
      : `Signature not valid in the specified ${frame}: Start [${httpDate(start)}] - ` +
          `Expiry [${httpDate(expiry)}] - Current [${httpDate(now)}]`,
  );
}

function admitsLoopback(range: string): boolean {
  const value = (ip: string) => ip.split(".").reduce((sum, part) => sum * 256 + Number(part), 0);
  const [first = "", last = first] = range.split("-");
  return value(first) <= value("127.0.0.1") && value("127.0.0.1") <= value(last);
}

function stringToSign(service: Service, address: Address, query: URLSearchParams, moment = "") {
  const fields = (...names: string[]) => names.map((name) => query.get(name) ?? "");
  const since = (version: string, values: string[]) => (query.get("sv")! >= version ? values : []);
  const scope = since("2020-12-06", fields("ses"));
  if (query.has("ss")) {
    const signed = fields("sp", "ss", "srt", "st", "se", "sip", "spr", "sv");
    return [address.account, ...signed, ...scope, ""].join("\n");
  }

  const isBlob = service === "blob";
  const isDelegated = query.has("skoid");
  const object = ["c", "s"].includes(query.get("sr")!) ? "" : `/${address.blob}`;
  const delegation = [
    ...fields(...KEY_FIELDS),
    ...(isBlob ? since("2020-02-10", fields("saoid", "suoid", "scid")) : []),
    ...since("2025-07-05", fields("skdutid", "sduoid")),
  ];
  const blobOnly = [
    ...since("2018-11-09", [...fields("sr"), moment]),
    ...scope,
    // Signed request headers and parameters, which are not supported and so must be empty.
    ...(isDelegated ? since("2026-04-06", ["", ""]) : []),
  ];
  return [
    ...fields("sp", "st", "se"),
    `/${service}/${address.account}/${address.container}${object}`,
    ...(isDelegated ? delegation : fields("si")),
    ...fields("sip", "spr", "sv"),
    ...(isBlob ? blobOnly : []),
    ...fields("rscc", "rscd", "rsce", "rscl", "rsct"),
  ].join("\n");
}
