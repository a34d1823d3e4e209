import { parseAddress, parseRange, rangeHeader, type Address } from "../http/fields.ts";
import type { Load, Request } from "../http/messages.ts";
import type { World } from "../world.ts";
import type { BlobState } from "./model.ts";

/** What a request takes from the limits of the blob it names and of the one it copies from. */
export function loadsOf(world: World, operation: string, address: Address, request: Request) {
  const { headers } = request;
  const source = headers["x-ms-copy-source"];
  const state = stateAt(world, address, request.query);
  const bytes = source
    ? lengthOfRange(headers["x-ms-source-range"])
    : request.body.length || (isDownload(operation) ? downloadLength(request, state) : 0);

  const loads: Load[] = [];
  if (address.blob) {
    const type = operation.includes("Block") ? "BlockBlob" : headers["x-ms-blob-type"];
    const { general, forBlocks } = limitsAt(world, address, type ?? state?.type);
    // `limits` describes a page blob, and so does not bound the staging of blocks.
    const limits = forBlocks ?? (operation.startsWith("PutBlock") ? undefined : general);
    loads.push({ key: keyOf(address), limits, bytes });
  }
  if (source && URL.canParse(source)) {
    const { pathname, searchParams } = new URL(source);
    const from = parseAddress(pathname);
    const { general, forBlocks } = limitsAt(world, from, stateAt(world, from, searchParams)?.type);
    loads.push({ key: keyOf(from), limits: forBlocks ?? general, bytes, isCopySource: true });
  }
  return loads;
}

function keyOf({ account, container, blob }: Address): string {
  return `${account}/${container}/${blob}`;
}

function limitsAt({ accounts, settings }: World, address: Address, type: string | undefined) {
  const options = accounts.get(address.account)?.options;
  const forBlocks = options?.blockBlobLimits ?? settings.blockBlobLimits;
  return {
    general: options?.limits ?? settings.limits,
    forBlocks: type === "BlockBlob" ? forBlocks : undefined,
  };
}

function stateAt(world: World, address: Address, query: URLSearchParams): BlobState | undefined {
  const container = world.accounts.get(address.account)?.containers.get(address.container);
  const blob = container?.blobs.get(address.blob);
  return blob?.find(query.get("snapshot") ?? undefined, query.get("versionid") ?? undefined);
}

function isDownload(operation: string): boolean {
  return operation === "GetBlob" || operation === "GetFile";
}

function downloadLength(request: Request, state: BlobState | undefined): number {
  const size = state?.content.size ?? Infinity;
  const { start = 0, end = size } = parseRange(rangeHeader(request)) ?? {};
  const length = Math.min(end - start, size);
  return length === Infinity ? 0 : length;
}

function lengthOfRange(header: string | undefined): number {
  const range = parseRange(header);
  return range && range.end !== Infinity ? range.end - range.start : 0;
}
