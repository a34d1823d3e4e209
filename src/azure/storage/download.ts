import { messageOf } from "../../errors.ts";
import { digestOf, hasChecksum, matches, type Bytes } from "./digest.ts";
import { BadReply } from "../http/failure.ts";

interface Download {
  readableStreamBody?: NodeJS.ReadableStream;
  _response: { headers: Parameters<typeof digestOf>[0] };
}

/** Reads a ranged download whole, and checks its length and checksum. */
export async function receive(reply: Download, length: number): Promise<Bytes> {
  const data: Bytes = Buffer.allocUnsafe(length);
  let received = 0;
  try {
    for await (const piece of (reply.readableStreamBody ?? []) as AsyncIterable<Buffer>) {
      piece.copy(data, Math.min(received, length));
      received += piece.length;
    }
  } catch (error) {
    throw new BadReply(`the download broke off: ${messageOf(error)}`);
  }
  if (received !== length) throw new BadReply(`got ${received} bytes instead of ${length}`);
  const digest = digestOf(reply._response.headers);
  if (!hasChecksum(digest)) return data;
  if (await matches(data, digest)) return Object.assign(data, { digest });
  throw new BadReply("the downloaded bytes do not match their checksum");
}
