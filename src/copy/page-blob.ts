import type { PageBlobRequestConditions } from "@azure/storage-blob";
import type { Blob, Metadata } from "../azure/blob.ts";
import { withContainer } from "../azure/container.ts";
import type { CopySource } from "../azure/copy-source.ts";
import { md5Of } from "../azure/download.ts";
import { allocatedPages } from "../azure/page-ranges.ts";
import { ignoring } from "../azure/service-error.ts";
import { clip, PAGE, pagesOf, roundDown, sizeOf, type Range } from "../plan/ranges.ts";
import { readPadded, type Image, type Sink } from "./image.ts";

/** The first `length` bytes of a page blob. */
export function pageBlobImage(blob: Blob, length: number): Image {
  return {
    side: blob.address.side,
    length,
    allocated(window) {
      const inside = clip(window, pagesOf(length));
      return inside ? allocatedPages(blob, inside) : [];
    },
    read: (range) => readPadded(range, length, (part) => blob.read(part)),
    remote: { source: blob, end: roundDown(length, PAGE) },
  };
}

/** Creates the blob, and its container if need be. One that exists already is left alone. */
export async function createPageBlob(blob: Blob, size: number, metadata: Metadata): Promise<void> {
  const options = { ...blob.encryption, metadata, conditions: { ifNoneMatch: "*" } };
  await withContainer(blob, () =>
    blob.call({ operation: "Put Blob", action: "create", needs: "w" }, (client, abortSignal) =>
      client.create(size, { ...options, abortSignal }),
    ),
  ).catch(ignoring("BlobAlreadyExists", "ConditionNotMet", "LeaseIdMissing"));
}

/** Writes pages, each under the conditions in force when it is first sent. */
export class PageWriter implements Sink {
  protected conditions: PageBlobRequestConditions = {};

  constructor(readonly blob: Blob) {}

  async write(range: Range, data: Buffer): Promise<void> {
    const options = { ...this.#options(), transactionalContentMD5: md5Of(data) };
    await this.blob.call(writing("Put Page"), (client, abortSignal) =>
      client.uploadPages(data, range.start, sizeOf(range), { ...options, abortSignal }),
    );
  }

  async writeFrom(range: Range, source: CopySource): Promise<void> {
    const options = this.#options();
    await this.blob.callWithSource(writing("Put Page From URL"), source, (client, url, reading) =>
      client.uploadPagesFromURL(url, range.start, range.start, sizeOf(range), {
        ...options,
        ...reading,
      }),
    );
  }

  async clear(range: Range): Promise<void> {
    // To the SDK, a count of 0 means "to the end of the blob".
    if (sizeOf(range) <= 0) return;
    const options = this.#options();
    await this.blob.call(writing("Clear Pages"), (client, abortSignal) =>
      client.clearPages(range.start, sizeOf(range), { ...options, abortSignal }),
    );
  }

  #options() {
    return { ...this.blob.encryption, conditions: this.conditions };
  }
}

export const writing = (operation: string) => ({
  operation,
  action: "write to",
  needs: "w" as const,
});
