import { CELL, clip, MiB, roundUp, sizeOf } from "../../plan/ranges.ts";
import type { Extent, Range } from "../../plan/ranges.ts";
import { readAhead } from "../../plan/streams.ts";
import { isTimeout, type Failure } from "../http/failure.ts";
import { ServiceError } from "../http/service-error.ts";

/** For listings that Azure pages, and for those that come in one piece however long. */
export const PAGED_WINDOW = 520 * 1024 * MiB;
export const UNPAGED_WINDOW = 130 * 1024 * MiB;

const WINDOWS_AT_ONCE = 4;
/** A window that was halved doubles again after this many answers in a row. */
const ANSWERS_TO_WIDEN = 4;

export interface RangePage {
  extents: Extent[];
  /** There is more: a marker to send back, or `true` where a marker cannot be sent. */
  more?: string | true;
}

export type FetchPage = (
  window: Range,
  marker: string | undefined,
  giveUpOn: (failure: Failure) => boolean,
) => Promise<RangePage>;

/** Lists `whole` in windows, several at once, and yields the ranges in order. */
export async function* listRanges(
  whole: Range,
  widest: number,
  fetchPage: FetchPage,
): AsyncGenerator<Extent> {
  const started: AsyncGenerator<Extent[]>[] = [];
  let next = whole.start;
  for (;;) {
    for (; started.length < WINDOWS_AT_ONCE && next < whole.end; next += widest) {
      const window = { start: next, end: Math.min(next + widest, whole.end) };
      started.push(readAhead(listWindow(window, fetchPage), 1));
    }
    const pages = started.shift();
    if (!pages) return;
    for await (const page of pages) for (const extent of page) yield extent;
  }
}

async function* listWindow(whole: Range, fetchPage: FetchPage): AsyncGenerator<Extent[]> {
  let position = whole.start;
  let width = sizeOf(whole);
  let answers = 0;
  while (position < whole.end) {
    const window = { start: position, end: Math.min(position + width, whole.end) };
    const canHalve = sizeOf(window) > CELL;
    const halve = () => {
      width = roundUp(Math.ceil(sizeOf(window) / 2), CELL);
      answers = 0;
    };
    const giveUpOn = (failure: Failure) => canHalve && isTimeout(failure);
    let more: RangePage["more"];
    try {
      do {
        const page = await fetchPage(window, more === true ? undefined : more, giveUpOn);
        const inside: Extent[] = [];
        for (const extent of page.extents) {
          const clipped = clip(extent, { start: position, end: window.end });
          if (!clipped) continue;
          inside.push(clipped);
          position = clipped.end;
        }
        yield inside;
        more = page.more;
      } while (typeof more === "string");
    } catch (error) {
      if (!(error instanceof ServiceError && giveUpOn(error.failure))) throw error;
      halve();
      continue;
    }
    if (!more) {
      position = window.end;
      if (++answers % ANSWERS_TO_WIDEN === 0) width *= 2;
    } else if (position === window.start) {
      if (!canHalve) throw new Error("the service keeps answering with a partial list of ranges");
      halve();
    }
  }
}
