import pLimit from "p-limit";
import { serverCannotCopy } from "../azure/storage/copy-source.ts";
import { hasChecksum, matches, sameBytes, type Digest } from "../azure/storage/digest.ts";
import { isTransient } from "../azure/http/failure.ts";
import { ServiceError } from "../azure/http/service-error.ts";
import type { Session } from "../azure/session.ts";
import { hasCode, messageOf } from "../errors.ts";
import { PAGE, sizeOf, type Range } from "../plan/ranges.ts";
import { splitAtRemoteEnd, type Image } from "./image.ts";
import type { Pacer } from "./pacer.ts";
import type { Scratch } from "./scratch.ts";

/** Pairs of cells held in memory at once when they must be read. */
const READ_BUFFERS = 6;

/** Tells whether two images agree on a range: by Azure's checksums if it can, else by reading. */
export class Checksums {
  /** Whether disk data had to be downloaded. */
  downloaded = false;
  readonly #mustRead = new Set<Image>();
  readonly #buffers = pLimit(READ_BUFFERS);

  constructor(
    readonly session: Session,
    private readonly pacer: Pacer,
    private readonly scratch: Scratch | undefined,
  ) {}

  /** `range` lies within one cell. */
  async same(a: Image, b: Image, range: Range): Promise<boolean> {
    const remoteEnd = Math.min(a.remote?.end ?? Infinity, b.remote?.end ?? Infinity);
    const [body, tail] = splitAtRemoteEnd(range, remoteEnd);
    if (tail && !(await this.#sameByReading(a, b, tail))) return false;
    if (!body) return true;
    // One page is not worth a word about downloading.
    if (!this.scratch && sizeOf(body) === PAGE) return this.#sameByReading(a, b, body);

    return this.pacer.pace(sizeOf(body), () => this.#sameDigests(a, b, body));
  }

  async #sameDigests(a: Image, b: Image, body: Range): Promise<boolean> {
    const [first, second] = await Promise.all([this.#digest(a, body), this.#digest(b, body)]);
    if (first?.crc64 && second?.crc64) return sameBytes(first.crc64, second.crc64);
    if (first?.md5 && second?.md5) return sameBytes(first.md5, second.md5);
    if (second) return this.#matches(a, body, second);
    if (first) return this.#matches(b, body, first);
    return this.#sameByReading(a, b, body);
  }

  async #digest(image: Image, range: Range): Promise<Digest | undefined> {
    if (!image.remote || this.#mustRead.has(image)) return undefined;
    let reason = "There is no backup to put a scratch blob beside.";
    try {
      const digest = await this.scratch?.digest(image.remote.source, range);
      if (hasChecksum(digest)) return digest;
      if (this.scratch) reason = "It answered without a checksum.";
    } catch (error) {
      const lasting = error instanceof ServiceError && !isTransient(error.failure);
      if (!lasting && !serverCannotCopy(error) && !hasCode(error, "TARGET_EXISTS")) throw error;
      reason = messageOf(error);
    }
    this.#mustRead.add(image);
    this.downloaded = true;
    this.session.notice(
      "READING",
      `Downloading data to compare it, since Azure cannot checksum it. ${reason}`,
    );
    return undefined;
  }

  #matches(image: Image, range: Range, digest: Digest): Promise<boolean> {
    this.downloaded ||= image.remote !== undefined;
    return this.#buffers(async () => matches(await image.read(range), digest));
  }

  #sameByReading(a: Image, b: Image, range: Range): Promise<boolean> {
    return this.#buffers(async () =>
      sameBytes(...(await Promise.all([a.read(range), b.read(range)]))),
    );
  }
}
