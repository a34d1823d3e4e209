import { parseAddress, requireBlob } from "../azure/address.ts";
import { Blob, type BlobInfo } from "../azure/blob.ts";
import { Lease } from "../azure/lease.ts";
import { encodeFields, field, foreignFields, withoutFields } from "../azure/metadata.ts";
import { Checksums } from "../copy/checksums.ts";
import { candidates, settle } from "../copy/compare.ts";
import { Copier } from "../copy/copier.ts";
import { Fence, infoUnderLease } from "../copy/fence.ts";
import { createPageBlob, pageBlobImage } from "../copy/page-blob.ts";
import { Scratch } from "../copy/scratch.ts";
import { AzbackupError, usageError } from "../errors.ts";
import { peek } from "../plan/extents.ts";
import { lastPageOf, pagesOf } from "../plan/ranges.ts";
import { targetExists, type Delivered, type Delivery } from "./target.ts";

/**
 * Until it is whole, the blob is marked `azbackup_restoring` and lacks its last page, so Azure
 * will not take it for a VHD.
 */
export async function restoreToPageBlob(delivery: Delivery, url: string): Promise<Delivered> {
  const { session, pacer, image, token, options } = delivery;
  const address = requireBlob(parseAddress(url, "target"));
  if (address.snapshot ?? address.versionId) {
    throw usageError(
      "The target names a snapshot, which cannot be written.",
      "Name the blob itself.",
    );
  }
  const { end: size } = pagesOf(image.length);
  const plain = new Blob(session, address);
  let earlier = await plain.infoIfExists();
  if (!earlier) {
    await createPageBlob(plain, size, encodeFields({ restoring: token }));
    earlier = await plain.info();
  }
  requireWritable(plain, earlier, delivery);

  const blob = plain.inScope(earlier.encryptionScope);
  const lease = await Lease.acquire(blob);
  const found = await infoUnderLease(blob, lease, earlier);
  requireWritable(blob, found, delivery);
  const fence = new Fence(blob, lease, found);
  await fence.raise();
  const checksums = new Checksums(session, pacer, new Scratch(blob));
  const copier = new Copier(session, pacer, image, fence, options);
  const kept = withoutFields(found.metadata, "restoring", "undo");
  const before = pageBlobImage(blob, found.length);
  // With its last page, a marked blob had all but finished, and may have been in use since.
  const unfinished =
    field(found.metadata, "restoring") !== undefined &&
    (await peek(before.allocated(lastPageOf(found.length)))).first === undefined;
  if (!unfinished && !options.overwrite) {
    const differences = settle(candidates(image, before, pagesOf(size)), image, before, checksums);
    if (found.length !== size || (await peek(differences)).first)
      throw targetExists(blob.displayUrl);
  }
  const undoSnapshot =
    unfinished || !options.overwrite
      ? field(found.metadata, "undo")
      : await blob.snapshot(() => ({
          metadata: { ...foreignFields(kept), ...encodeFields({ kind: "undo" }) },
          conditions: fence.leased,
        }));
  if (undoSnapshot) {
    session.notice("UNDO", `What the target held before is in its snapshot ${undoSnapshot}.`);
  }
  await fence.setMetadata({ ...kept, ...encodeFields({ restoring: token, undo: undoSnapshot }) });
  if (found.length !== size) await fence.resize(size);

  const lastPage = lastPageOf(size);
  if (size > 0) await fence.clear(lastPage);
  // A repeat of that clear must not land after the page is written.
  await fence.raise();
  const present = pageBlobImage(blob, size);
  const body = candidates(image, present, { start: 0, end: lastPage.start });
  await copier.copy(settle(body, image, present, checksums));
  await copier.copy(image.allocated(lastPage));
  await fence.raise();
  await fence.setMetadata(kept);

  if (size !== image.length) {
    session.notice(
      "PADDED",
      `A page blob holds whole pages, so ${size - image.length} zeros were added.`,
    );
  }
  const { copiedBytes, transport } = copier;
  return { target: blob.displayUrl, size, copiedBytes, transport, undoSnapshot };
}

function requireWritable(blob: Blob, info: BlobInfo, { token, options }: Delivery): void {
  if (field(info.metadata, "kind") === "backup") {
    throw new AzbackupError(
      "TARGET_IS_BACKUP",
      `The target ${blob.displayUrl} is a backup, and a restore never writes to one.`,
      "Are the arguments swapped? The backup comes first, then the target.",
      "target",
    );
  }
  if (info.type !== "PageBlob") {
    throw new AzbackupError(
      "WRONG_BLOB_TYPE",
      `The target ${blob.displayUrl} is a ${info.type}, and a restore writes page blobs.`,
      "Choose another name, or restore to a file and upload that.",
      "target",
    );
  }
  if (!options.overwrite && field(info.metadata, "restoring") !== token) {
    throw targetExists(blob.displayUrl);
  }
}
