import type { FileHandle } from "node:fs/promises";
import { Checksums } from "../../copy/checksums.ts";
import { candidates, settle } from "../../copy/compare.ts";
import { Copier } from "../../copy/copier.ts";
import type { Image, Sink } from "../../copy/image.ts";
import { LocalImage } from "../../copy/local-image.ts";
import { onFile } from "../../errors.ts";
import { combine, peek } from "../../plan/extents.ts";
import {
  lastPageOf,
  pagesOf,
  roundDown,
  sizeOf,
  splitAtCells,
  type Range,
} from "../../plan/ranges.ts";
import type { Delivery } from "../target.ts";

/** The unit in which a file takes up space, and in which writes are skipped. */
export const BLOCK = 4096;
/** Reads this close together are cheaper as one, and zeros in the gap are not written. */
const READ_GAP = 128 * 1024;

/** Makes a file that nothing uses yet equal the point. Returns the bytes downloaded. */
export async function fillFile(
  delivery: Delivery,
  path: string,
  file: FileHandle,
  state: "empty" | "partial",
): Promise<number> {
  const { image } = delivery;
  const { present, copier, checksums } = toolsFor(delivery, path, file, state === "empty");
  const all = pagesOf(image.length);
  await copier.copy(
    state === "empty"
      ? image.allocated(all)
      : settle(candidates(image, present, all), image, present, checksums),
  );
  return copier.copiedBytes;
}

/**
 * Makes an image that was whole equal the point, and flushes it. Returns the bytes downloaded.
 * `change.begin` runs once the image is known to differ, before anything is written.
 */
export async function updateFile(
  delivery: Delivery,
  path: string,
  file: FileHandle,
  change?: { begin(): Promise<void>; resizes: boolean },
): Promise<number> {
  const { image } = delivery;
  const { present, sink, copier, checksums } = toolsFor(delivery, path, file, false);
  const differing = (window: Range) => {
    // In an image that was whole, a hole may well stand for zeros that the point has stored.
    const suspects = combine(image.allocated(window), present.allocated(window), (wanted) =>
      wanted ? "unsure" : "clear",
    );
    return settle(suspects, image, present, checksums);
  };
  const lastPage = lastPageOf(image.length);
  const body = await peek(differing({ start: 0, end: lastPage.start }));
  if (body.first) {
    await change?.begin();
    // Without its footer, a mixture of two points cannot pass for a VHD.
    await sink.clear(lastPage);
    await file.sync();
    await copier.copy(body.all);
    await file.sync();
  }
  const footer = await peek(differing(lastPage));
  if (!body.first && (footer.first || change?.resizes)) await change?.begin();
  await copier.copy(footer.all);
  await file.sync();
  return copier.copiedBytes;
}

function toolsFor(delivery: Delivery, path: string, file: FileHandle, empty: boolean) {
  const { session, pacer, image, scratch, options } = delivery;
  const present = new LocalImage(session, "target", path, file, image.length);
  const sink = fileSink(path, file, image.length, empty ? undefined : present);
  const mergeGap = empty ? READ_GAP : 0;
  const copier = new Copier(session, pacer, image, sink, { ...options, mergeGap });
  return { present, sink, copier, checksums: new Checksums(session, pacer, scratch) };
}

/** Writes only the blocks that differ from `present`, or from zeros, so that holes stay holes. */
function fileSink(path: string, file: FileHandle, length: number, present?: Image): Sink {
  const write = async (range: Range, data: Buffer) => {
    const wanted = data.subarray(0, Math.max(length - range.start, 0));
    for (const { start, end } of differingRuns(wanted, await present?.read(range), range.start)) {
      for (let at = start; at < end;) {
        const put = () => file.write(wanted, at, end - at, range.start + at);
        at += (await onFile("target", path, put)).bytesWritten;
      }
    }
  };
  return {
    write,
    async clear(range) {
      for (const cell of splitAtCells(range)) await write(cell, Buffer.alloc(sizeOf(cell)));
    },
  };
}

/** The stretches of `data` that differ, cut at the blocks of a file in which it lies at `offset`. */
function differingRuns(data: Buffer, old: Buffer | undefined, offset: number): Range[] {
  const zeros = Buffer.alloc(BLOCK);
  const runs: Range[] = [];
  for (let start = 0, end; start < data.length; start = end) {
    end = Math.min(roundDown(offset + start, BLOCK) + BLOCK - offset, data.length);
    const before = old ? old.subarray(start, end) : zeros.subarray(0, end - start);
    if (before.compare(data, start, end) === 0) continue;
    const last = runs.at(-1);
    if (last?.end === start) last.end = end;
    else runs.push({ start, end });
  }
  return runs;
}
