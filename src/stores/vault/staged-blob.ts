import { BlockBlobClient } from "@azure/storage-blob";
import { requireWholeXml, type Failure } from "../../azure/http/failure.ts";
import { answered, ignoring, ServiceError } from "../../azure/http/service-error.ts";
import type { Blob } from "../../azure/storage/blob.ts";
import { copyFrom } from "../../azure/storage/copy-from.ts";
import type { CopySource } from "../../azure/storage/copy-source.ts";
import { digestOf, md5Of, type Bytes, type Digest } from "../../azure/storage/digest.ts";
import { encodeFields, fitsOnABlob } from "../../azure/storage/metadata.ts";
import type { Range } from "../../plan/ranges.ts";
import {
  overtaken,
  type Block,
  type Finish,
  type UnfinishedFile,
  type VersionLock,
} from "./folder.ts";

export const creating = (operation: string) => ({
  operation,
  action: "write to",
  needs: "c" as const,
});

export const blockClientOf = (blob: Blob): BlockBlobClient =>
  new BlockBlobClient(blob.signedUrl(), blob.access.pipeline);

export const policyOf = ({ until, irreversible }: VersionLock) => ({
  expiriesOn: until,
  policyMode: irreversible ? ("Locked" as const) : ("Unlocked" as const),
});

/** The ways in which Azure says that a blob of that name exists. */
export const isTaken = ({ code }: Failure): boolean =>
  /^(BlobAlreadyExists|InvalidBlobType|ConditionNotMet|UnauthorizedBlobOverwrite|BlobImmutableDueTo)/.test(
    code,
  );

const ID_BYTES = 18;
/** Azure stages at most 100,000 blocks on a blob, and a header and tables must still fit. */
const MOST_LEFT_BLOCKS = 95_000;

/** It names the run, so that no two runs, and no two states of a source, can share a block. */
function idOf({ run, start, position, length }: Block): string {
  const id = Buffer.alloc(ID_BYTES);
  id.write(run, "hex");
  id[5] = start === undefined ? 1 : 0;
  id.writeUIntBE(start ?? position, 6, 6);
  id.writeUIntBE(length, 12, 6);
  return id.toString("base64");
}

/** A block blob in the making. Azure keeps its blocks for a week after the last was staged. */
export class StagedBlob implements UnfinishedFile {
  #left?: Promise<Set<string>>;

  constructor(private readonly blob: Blob) {}

  async leftBlocks(): Promise<number> {
    return (await this.#leftIds()).size;
  }

  /** All the ids of one blob must have one length. */
  async isBlocked(): Promise<boolean> {
    const left = await this.#leftIds();
    const [first] = left;
    return (
      left.size > MOST_LEFT_BLOCKS || (!!first && Buffer.byteLength(first, "base64") !== ID_BYTES)
    );
  }

  async put(block: Block, data: Bytes): Promise<void> {
    const { crc64, md5 } = data.digest ?? {};
    const checksum = crc64
      ? { transactionalContentCrc64: crc64 }
      : { transactionalContentMD5: md5 ?? md5Of(data) };
    await this.blob
      .call({ ...creating("Put Block"), giveUpOn: isTaken }, (_, abortSignal) =>
        blockClientOf(this.blob).stageBlock(idOf(block), data, data.length, {
          ...this.blob.encryption,
          ...checksum,
          abortSignal,
        }),
      )
      .catch(this.#ifTaken);
  }

  async putFrom(block: Block, source: CopySource, range: Range): Promise<Digest> {
    const put = { query: `comp=block&blockid=${encodeURIComponent(idOf(block))}`, headers: {} };
    return digestOf(
      (await copyFrom(this.blob, "Put Block From URL", source, range, put).catch(this.#ifTaken))
        .headers,
    );
  }

  async adopt(earlier: Block): Promise<string | undefined> {
    return (await this.#leftIds()).has(idOf(earlier)) ? earlier.run : undefined;
  }

  async commit(blocks: Block[], finish: Finish): Promise<void> {
    const { record, tier, lock } = finish;
    const described = encodeFields({ kind: "layer", record });
    const options = {
      ...this.blob.encryption,
      conditions: { ifNoneMatch: "*" },
      // Readers then take it from the file.
      metadata: fitsOnABlob(described) ? described : encodeFields({ kind: "layer" }),
      tier,
      immutabilityPolicy: lock && policyOf(lock),
    };
    // A container with a policy now and then answers a first commit so.
    const mend = ({ code }: Failure) => code === "BlobHasBeenModified";
    const call = {
      ...creating("Put Block List"),
      needs: lock ? ("i" as const) : ("c" as const),
      giveUpOn: isTaken,
      mend,
    };
    try {
      await this.blob.call(call, (_, abortSignal) =>
        blockClientOf(this.blob).commitBlockList(blocks.map(idOf), { ...options, abortSignal }),
      );
    } catch (error) {
      const refused =
        answered(error, 400, 403, 409) &&
        !isTaken(error.failure) &&
        error.failure.code !== "InvalidBlockList";
      if (!refused || !tier || !finish.anyTier) throw error;
      await this.commit(blocks, { ...finish, tier: undefined });
      if (tier === "Hot") return;
      this.blob.session.notice(
        "DEFAULT_TIER",
        `The layer is in the account's default tier, since ${tier} was refused (${error.failure.code}).`,
      );
    }
  }

  close(): Promise<void> {
    this.#left = undefined;
    return Promise.resolve();
  }

  readonly #ifTaken = (error: unknown): never => {
    throw error instanceof ServiceError && isTaken(error.failure)
      ? overtaken(this.blob.displayUrl.replace(/\/[^/]+$/, ""))
      : error;
  };

  #leftIds(): Promise<Set<string>> {
    const list = () =>
      this.blob.call(
        { operation: "Get Block List", action: "list the blocks of" },
        async (_, abortSignal) =>
          requireWholeXml(
            await blockClientOf(this.blob).getBlockList("uncommitted", { abortSignal }),
            "BlockList",
          ),
      );
    return (this.#left ??= list()
      .catch(ignoring(404))
      .then((reply) => new Set(reply?.uncommittedBlocks?.map(({ name }) => name))));
  }
}
