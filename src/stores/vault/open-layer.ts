import { answered } from "../../azure/http/service-error.ts";
import { hasCode, isGone } from "../../errors.ts";
import { Malformed, sha256Of } from "../../formats/layer-index.ts";
import { isAhead } from "../point.ts";
import type { Folder, VaultFile } from "./folder.ts";
import { faultIn, readRecordText, type Fault, type Layer } from "./layer.ts";
import type { ParsedName } from "./names.ts";
import { parseRecord } from "./record.ts";
import { sealerIn, voucherOf } from "./seals.ts";
import { isFirstHand } from "./standing.ts";

/** The version that was committed is the first: whatever came later has only hidden it. */
export async function openLayer(
  folder: Folder,
  { number, kind, part }: ParsedName,
  versions: VaultFile[],
): Promise<Layer | Fault> {
  let fault: Fault | undefined;
  for (const first of versions) {
    try {
      if (first.tier === "Archive" && !first.record)
        throw new Malformed("is in the archive tier, without its metadata");
      const json = first.record ?? (await readRecordText(folder, first));
      const record = parseRecord(json, first.name, first.length);
      const { written } = first;
      if (isAhead(record.point?.time ?? "", Number(written)))
        throw new Malformed("is dated after it was written");
      const file = first.tier === "Archive" ? await readableCopy(folder, first, versions) : first;
      // A seal vouches for data only by CRC64, so it cannot vouch for a file that came later.
      const sealer =
        record.point && isFirstHand({ record, written }) ? sealerIn(json, record) : undefined;
      const [setSealer, copier] = [record.setSeal, record.origin?.seal].map(
        (seal) => sealer && voucherOf(folder.address, sealer, seal),
      );
      const identity = sha256Of(json);
      return { number, kind, part, file, record, identity, written, sealer, setSealer, copier };
    } catch (error) {
      // A prune may have removed it since the listing.
      if (isGone(error)) continue;
      // What has been deleted, and is no layer, is in nobody's way.
      const found = { ...faultOnOpening(first.name, error), versionId: first.versionId };
      if (!versions.every(({ hidden }) => hidden)) fault ??= found;
    }
  }
  return fault ?? { file: versions[0]?.name ?? "", kind: "missing", cause: "is missing" };
}

/** An old version leaves the archive only as a copy. The owner's comes after any of a thief's. */
async function readableCopy(folder: Folder, archived: VaultFile, versions: VaultFile[]) {
  for (const file of versions.toReversed()) {
    if (file.tier === "Archive" || file.length !== archived.length) continue;
    const json = file.record ?? (await readRecordText(folder, file).catch(() => undefined));
    if (json === archived.record) return file;
  }
  folder.session.signal.throwIfAborted();
  return archived;
}

/** One file that cannot be read, for its key or a bad sector, must not hide the others. */
function faultOnOpening(file: string, error: unknown): Fault {
  if (!answered(error, 400, 409) && !hasCode(error, "FILE_ERROR")) return faultIn(file, error);
  const cause = `cannot be read (${error.message.replace(/\.$/, "")})`;
  return { file, kind: "unreadable", cause, refusal: error };
}
