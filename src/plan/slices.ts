import { CELL, pagesOf, roundDown, roundUp, type Range } from "./ranges.ts";

/** The whole cells from `offset` that make up `percent` of a disk. After the end comes the start. */
export function nextSlice(length: number, offset: number, percent: number): Range {
  const { end } = pagesOf(length);
  const start = offset < end ? roundDown(offset, CELL) : 0;
  return { start, end: Math.min(end, start + roundUp(Math.ceil((end * percent) / 100), CELL)) };
}
