import { BlockBlobClient } from "@azure/storage-blob";
import type { Blob } from "../azure/blob.ts";
import type { CopySource } from "../azure/copy-source.ts";
import { ignoring } from "../azure/service-error.ts";
import { AzbackupError } from "../errors.ts";
import { sizeOf, type Range } from "../plan/ranges.ts";
import { writing } from "./page-blob.ts";

export const SCRATCH_SUFFIX = ".azbackup-scratch";
export const SCRATCH_METADATA = { azbackup_kind: "scratch" };

/** Block ids are reused, which keeps the scratch blob small. */
const BLOCK_IDS = 256;

export interface Digest {
  crc64?: Uint8Array;
  md5?: Uint8Array;
}

/**
 * Has Azure checksum a range, by staging it as a block that is never committed. The name is
 * fixed, so that the next run removes what a killed one left.
 */
export class Scratch {
  readonly #blob: Blob;
  #ready?: Promise<void>;
  #staged = 0;

  constructor(beside: Blob) {
    this.#blob = beside.sibling(beside.address.name + SCRATCH_SUFFIX);
  }

  async digest(source: CopySource, range: Range): Promise<Digest> {
    await (this.#ready ??= this.#create());
    const id = btoa(String(this.#staged++ % BLOCK_IDS).padStart(6, "0"));
    const reply = await this.#blob.callWithSource(
      writing("Put Block From URL"),
      source,
      (_, url, reading) =>
        this.#client().stageBlockFromURL(id, url, range.start, sizeOf(range), {
          ...this.#blob.encryption,
          ...reading,
        }),
    );
    return {
      crc64: reply.xMsContentCrc64?.length === 8 ? reply.xMsContentCrc64 : undefined,
      md5: reply.contentMD5?.length === 16 ? reply.contentMD5 : undefined,
    };
  }

  async #create(): Promise<void> {
    const blob = this.#blob;
    const options = { ...blob.encryption, metadata: SCRATCH_METADATA };
    const created = await blob
      .call(writing("Put Blob"), (_, abortSignal) =>
        this.#client().upload("", 0, { ...options, abortSignal, conditions: { ifNoneMatch: "*" } }),
      )
      .catch(ignoring("BlobAlreadyExists", "ConditionNotMet"));
    if (!created && (await blob.info()).metadata.azbackup_kind !== SCRATCH_METADATA.azbackup_kind) {
      const message = `${blob.displayUrl} exists, and is not azbackup's.`;
      throw new AzbackupError("TARGET_EXISTS", message, "Rename it.", blob.address.side);
    }
    blob.session.onClose("remove the scratch blob", () => blob.deleteWithSnapshots());
  }

  #client(): BlockBlobClient {
    return new BlockBlobClient(this.#blob.signedUrl(), this.#blob.access.pipeline);
  }
}
