import { createHash } from "node:crypto";
import { messageOf } from "../errors.ts";
import { BadReply } from "./failure.ts";

/** Bytes that remember the checksum they arrived with, so the next leg can be held to it too. */
export type Bytes = Buffer & { md5?: Buffer };

export const md5Of = (data: Bytes): Buffer => data.md5 ?? createHash("md5").update(data).digest();

interface Download {
  readableStreamBody?: NodeJS.ReadableStream;
  contentMD5?: Uint8Array;
}

/** Reads a ranged download whole, and checks its length and checksum. */
export async function receive(reply: Download, length: number): Promise<Bytes> {
  const data: Bytes = Buffer.allocUnsafe(length);
  const hash = createHash("md5");
  let received = 0;
  try {
    for await (const piece of (reply.readableStreamBody ?? []) as AsyncIterable<Buffer>) {
      piece.copy(data, Math.min(received, length));
      hash.update(piece);
      received += piece.length;
    }
  } catch (error) {
    throw new BadReply(`the download broke off: ${messageOf(error)}`);
  }
  if (received !== length) throw new BadReply(`got ${received} bytes instead of ${length}`);
  data.md5 = hash.digest();
  if (reply.contentMD5 && !data.md5.equals(reply.contentMD5)) {
    throw new BadReply("the downloaded bytes do not match their checksum");
  }
  return data;
}
