import { describe, expect } from "vitest";
import { Aliases, forEachRecording, type Exchange, type Scenario } from "./recordings.ts";
import { useEmulator, type Answer } from "./support.ts";

const azure = useEmulator({ secure: true });

const COMPARED_HEADERS = [
  "x-ms-error-code",
  "content-range",
  "x-ms-blob-type",
  "x-ms-blob-sequence-number",
  "x-ms-blob-content-length",
  "x-ms-content-length",
  "x-ms-lease-id",
  "x-ms-lease-state",
  "x-ms-lease-status",
  "x-ms-access-tier",
];
const CHECKSUM_HEADERS = ["content-md5", "x-ms-content-crc64"];
const COMPARED_ELEMENTS =
  /<(?:PageRange|ClearRange|Range|Block|Blob|CommittedBlocks|UncommittedBlocks|NextMarker)\b|<(?:Start|End|Name|Size|Snapshot|Code|HeaderName|HeaderValue|ServerCalculatedCrc|Content-Length|Content-MD5|BlobType|LeaseState)>[^<]*/g;

describe("answers as Azure Blob Storage was recorded answering", () => {
  // The one left out is about an exported disk, and is replayed with Compute's recordings.
  const wanted = (name: string) => name !== "managed-disk-bearer-challenge";
  forEachRecording("blob", (scenario) => replay(azure.emulator.url, scenario), wanted);
});

describe("answers as Azure Files was recorded answering", () => {
  forEachRecording("files", (scenario) => replay(azure.emulator.filesUrl, scenario));
});

async function replay(origin: string, { name, exchanges }: Scenario): Promise<void> {
  const { emulator } = azure;
  emulator.accountInfo().options.managedDisks = name.startsWith("managed-disk");
  const aliases = new Aliases();
  const locate = (path: string, query: Record<string, string>) => {
    const parameters = Object.entries(query).map(([key, text]) => [key, aliases.translate(text)]);
    const sas = emulator.sas({ permissions: "rwdlc" });
    return `${origin}/${emulator.account}${path}?${new URLSearchParams(parameters)}&${sas}`;
  };
  const relocate = (recorded: string) => {
    const { pathname, searchParams } = new URL(recorded);
    const snapshot = searchParams.get("snapshot");
    const url = locate(pathname, snapshot ? { snapshot } : {});
    return searchParams.has("sig") ? url : url.replace(/&sv=.*/, "");
  };

  for (const [index, exchange] of exchanges.entries()) {
    const { request, response } = exchange;
    const headers = Object.fromEntries(
      Object.entries(request.headers).map(([key, value]) => [
        key,
        value.startsWith("https://") ? relocate(value) : aliases.translate(value),
      ]),
    );
    if (headers["x-ms-copy-source-authorization"]) {
      headers["x-ms-copy-source-authorization"] = "Bearer unusable";
    }
    if (headers["x-ms-source-range"] && !headers["x-ms-copy-source"]) {
      // The recorder dropped the header; the source is the block blob written before.
      const source = exchanges.find((one) => one.request.headers["x-ms-blob-type"] === "BlockBlob");
      headers["x-ms-copy-source"] = locate(source!.request.path, {});
    }
    // The recorded client waited for its lease to run out.
    if (response.headers["x-ms-error-code"] === "LeaseLost") emulator.advanceClock(16_000);
    // Which checksum Azure volunteers has changed over the years.
    emulator.settings.replyChecksum = response.headers["x-ms-content-crc64"] ? "crc64" : "md5";

    const body = request.bodyLength
      ? Buffer.alloc(request.bodyLength, 1)
      : Buffer.from(request.bodyBase64 ?? "", "base64");
    const url = locate(request.path, request.query);
    const answer = await azure.send(url, { method: request.method, headers, body });
    compare(exchange, answer, aliases, `exchange ${index}`);
  }
}

function compare({ request, response }: Exchange, answer: Answer, aliases: Aliases, label: string) {
  expect(answer.status, `${label}: ${answer.body.toString().slice(0, 300)}`).toBe(response.status);
  // Where a recording has only the length of what was written, checksums cannot match.
  const names = [...COMPARED_HEADERS, ...(request.bodyLength ? [] : CHECKSUM_HEADERS)];
  if (request.method === "HEAD") names.push("content-length");
  const expected = Object.entries(response.headers).filter(
    ([name]) => names.includes(name) || name.startsWith("x-ms-meta-"),
  );
  expect(answer.headers, label).toMatchObject(Object.fromEntries(expected));
  for (const name of ["etag", "x-ms-snapshot"]) {
    const recorded = response.headers[name];
    if (recorded) aliases.pair(recorded, answer.headers[name] as string, `${label}: ${name}`);
  }

  if (response.body === undefined) return;
  const text = answer.body.toString();
  if (!response.body.includes("<?xml")) return expect(text, label).toBe(response.body);
  const marker = (xml: string) => /<NextMarker>([^<]+)/.exec(xml)?.[1];
  if (marker(response.body)) aliases.pair(marker(response.body)!, marker(text), `${label}: marker`);
  const outline = (xml: string) => xml.match(COMPARED_ELEMENTS) ?? [];
  // Azure ends one unpaged managed-disk diff with an empty marker, and another without.
  const trim = (xml: string) =>
    request.headers["x-ms-previous-snapshot-url"] ? xml.replace(/<NextMarker ?\/>/, "") : xml;
  expect(outline(text), label).toEqual(outline(aliases.translate(trim(response.body))));
}
