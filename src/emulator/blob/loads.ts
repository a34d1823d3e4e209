import { parseAddress, parseRange, rangeHeader, type Address } from "../http/fields.ts";
import type { Load, Request } from "../http/messages.ts";
import type { World } from "../world.ts";

/** What a request takes from the limits of the blob it names and of the one it copies from. */
export function loadsOf(world: World, operation: string, address: Address, request: Request) {
  const load = ({ account, container, blob }: Address, bytes: number): Load => ({
    key: `${account}/${container}/${blob}`,
    limits: world.accounts.get(account)?.options.limits ?? world.settings.limits,
    bytes,
  });
  const source = request.headers["x-ms-copy-source"];
  const bytes = source
    ? lengthOfRange(request.headers["x-ms-source-range"])
    : request.body.length || (isDownload(operation) ? downloadLength(world, address, request) : 0);

  // Staging blocks is bounded only by the account's limits, which are not modelled.
  const loads = address.blob && !operation.startsWith("PutBlock") ? [load(address, bytes)] : [];
  if (source && URL.canParse(source)) {
    loads.push({ ...load(parseAddress(new URL(source).pathname), bytes), isCopySource: true });
  }
  return loads;
}

function isDownload(operation: string): boolean {
  return operation === "GetBlob" || operation === "GetFile";
}

function downloadLength(world: World, address: Address, request: Request): number {
  const container = world.accounts.get(address.account)?.containers.get(address.container);
  const size = container?.blobs.get(address.blob)?.base?.content.size ?? Infinity;
  const { start = 0, end = size } = parseRange(rangeHeader(request)) ?? {};
  const length = Math.min(end - start, size);
  return length === Infinity ? 0 : length;
}

function lengthOfRange(header: string | undefined): number {
  const range = parseRange(header);
  return range && range.end !== Infinity ? range.end - range.start : 0;
}
