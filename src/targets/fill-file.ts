import type { FileHandle } from "node:fs/promises";
import { Checksums } from "../copy/checksums.ts";
import { candidates, settle } from "../copy/compare.ts";
import { Copier } from "../copy/copier.ts";
import type { Sink } from "../copy/image.ts";
import { LocalImage, nonZeroRuns } from "../copy/local-image.ts";
import { Scratch } from "../copy/scratch.ts";
import { onFile } from "../errors.ts";
import { combine, peek } from "../plan/extents.ts";
import { clip, lastPageOf, pagesOf, sizeOf, splitAtCells, type Range } from "../plan/ranges.ts";
import type { Delivery } from "./target.ts";

/** Reads this close together are cheaper as one, and zeros in the gap are not written. */
const READ_GAP = 128 * 1024;

/** Makes an open file equal the point, and flushes it. Returns the bytes downloaded. */
export async function fillFile(
  { session, pacer, image, backup, options }: Delivery,
  path: string,
  file: FileHandle,
  state: "empty" | "partial" | "whole",
): Promise<number> {
  const present = new LocalImage(session, "target", path, file, image.length);
  const sink = fileSink(path, file, image.length, state === "empty");
  const mergeGap = state === "empty" ? READ_GAP : 0;
  const copier = new Copier(session, pacer, image, sink, { ...options, mergeGap });
  const checksums = new Checksums(session, pacer, new Scratch(backup));
  const all = pagesOf(image.length);

  if (state === "empty") {
    await copier.copy(image.allocated(all));
  } else if (state === "partial") {
    await copier.copy(settle(candidates(image, present, all), image, present, checksums));
  } else {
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
      // Without its footer, a mixture of two points cannot pass for a VHD.
      await sink.clear(lastPage);
      await file.sync();
      await copier.copy(body.all);
      await file.sync();
    }
    await copier.copy(differing(lastPage));
  }
  await file.sync();
  return copier.copiedBytes;
}

function fileSink(path: string, file: FileHandle, length: number, sparse: boolean): Sink {
  const put = async (range: Range, data: Buffer, dataStart: number) => {
    const { start = 0, end = 0 } = clip(range, { start: 0, end: length }) ?? {};
    for (let at = start; at < end;) {
      const write = () => file.write(data, at - dataStart, end - at, at);
      at += (await onFile("target", path, write)).bytesWritten;
    }
  };
  return {
    async write(range, data) {
      const runs = sparse ? nonZeroRuns(data, range.start) : [range];
      for (const run of runs) await put(run, data, range.start);
    },
    async clear(range) {
      for (const cell of splitAtCells(range))
        await put(cell, Buffer.alloc(sizeOf(cell)), cell.start);
    },
  };
}
