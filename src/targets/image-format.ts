import { readPadded, type Image } from "../copy/image.ts";
import { AzbackupError } from "../errors.ts";
import type { ImageFormat } from "../options.ts";
import { overlay, within } from "../plan/extents.ts";
import { clip, fill, MiB, PAGE, pagesOf, roundDown, roundUp } from "../plan/ranges.ts";
import { containerFormat, fixedVhdFooter, FOOTER_BYTES, isFixedVhdFooter } from "../formats/vhd.ts";
import type { Delivery } from "./target.ts";

/**
 * Strips or adds the fixed-VHD footer. With `smallest`, a VHD is also padded to whole MiB and to
 * that size, as Azure demands of an upload.
 */
export async function inFormat(
  { image, token, time }: Delivery,
  format: ImageFormat,
  smallest?: number,
): Promise<Image> {
  const { length } = image;
  const container = containerFormat(await image.read({ start: 0, end: PAGE }));
  const hasFooter =
    length >= FOOTER_BYTES &&
    length % PAGE === 0 &&
    isFixedVhdFooter(await image.read({ start: length - FOOTER_BYTES, end: length }));
  if (container && !hasFooter) {
    throw new AzbackupError(
      "TARGET_UNSUITABLE",
      `The point holds a ${container.name} image, which azbackup cannot convert.`,
      `Restore it to a file without --format, then run qemu-img convert -f ${container.qemu}.`,
      "target",
    );
  }
  const raw = hasFooter ? truncated(image, length - FOOTER_BYTES) : image;
  if (format === "raw") return raw;
  const diskBytes = Math.max(roundUp(raw.length, MiB), smallest ?? MiB);
  if (hasFooter && (smallest === undefined || diskBytes === raw.length)) return image;
  return withFooter(raw, diskBytes, fixedVhdFooter(diskBytes, time, Buffer.from(token, "hex")));
}

function truncated(image: Image, length: number): Image {
  return {
    side: image.side,
    length,
    allocated(window) {
      const inside = clip(window, pagesOf(length));
      return inside ? image.allocated(inside) : [];
    },
    read: (range) => readPadded(range, length, (part) => image.read(part)),
    remote: image.remote && { ...image.remote, end: roundDown(length, PAGE) },
  };
}

function withFooter(raw: Image, diskBytes: number, footer: Buffer): Image {
  const place = { start: diskBytes, end: diskBytes + FOOTER_BYTES };
  return {
    ...raw,
    length: place.end,
    allocated: (window) => overlay(within(fill(place, "data"), window), raw.allocated(window)),
    async read(range) {
      const data = await raw.read(range);
      if (range.end > place.start) footer.copy(data, place.start - range.start);
      return data;
    },
  };
}
