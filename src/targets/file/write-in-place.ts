import type { Stats } from "node:fs";
import * as fs from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { INCOMPLETE_SUFFIX } from "../../copy/local-image.ts";
import { hasCode } from "../../errors.ts";
import { openDevice } from "./checks.ts";
import { claimTarget, type Claim } from "./claim.ts";
import { closeAfter, ifErrno, ifMissing, requireStillNamed, syncFolderOf } from "./system.ts";
import { updateFile } from "./fill.ts";
import { removePartials } from "./partial.ts";
import type { Delivery } from "../target.ts";

export async function updateDevice(delivery: Delivery, path: string): Promise<number> {
  const file = await openDevice(path, delivery.image.length);
  return closeAfter(file, () => updateFile(delivery, path, file));
}

/** A marker stands beside the file from its first change until it is whole. */
export async function updateInPlace(
  delivery: Delivery,
  path: string,
  existing: Stats,
  claim: Claim,
) {
  const { session, image } = delivery;
  const sharedClaim =
    existing.nlink > 1 ? await claimEveryName(delivery, path, existing) : undefined;
  try {
    await removePartials(session, path);
    const file = await fs.open(path, "r+");
    const { copiedBytes, written } = await closeAfter(file, async () => {
      const written = await file.stat();
      const begin = async () => {
        await markIncomplete(path);
        await file.truncate(image.length);
      };
      const change = { begin, resizes: written.size !== image.length };
      return { copiedBytes: await updateFile(delivery, path, file, change), written };
    });
    await claim.confirm();
    await requireStillNamed(path, written);
    await unmarkIncomplete(path);
    return copiedBytes;
  } finally {
    await sharedClaim?.release();
  }
}

/** A restore through another hard link would not see the claim beside this one. */
function claimEveryName({ session }: Delivery, path: string, { dev, ino }: Stats) {
  return claimTarget(session, path, join(tmpdir(), `inode-${dev}-${ino}`)).catch((error) => {
    // Having no temporary folder must not stop a restore.
    if (hasCode(error, "LOCKED", "INTERRUPTED")) throw error;
    return undefined;
  });
}

async function markIncomplete(path: string): Promise<void> {
  const marker = path + INCOMPLETE_SUFFIX;
  if ((await fs.lstat(marker).catch(ifMissing))?.isSymbolicLink()) await fs.unlink(marker);
  const file = await fs.open(marker, "wx").catch(ifErrno("EEXIST"));
  if (file) {
    const warning = `${path} is partly restored. Run the same azbackup restore again.\n`;
    // The name is the mark. On a full disk it must do without the words.
    await closeAfter(file, () => file.writeFile(warning)).catch(ifErrno("ENOSPC", "EDQUOT"));
  }
  await syncFolderOf(path);
}

export async function unmarkIncomplete(path: string): Promise<void> {
  const marker = path + INCOMPLETE_SUFFIX;
  if (!(await fs.lstat(marker).catch(ifErrno("ENOENT", "ENAMETOOLONG")))) return;
  await fs.unlink(marker);
  await syncFolderOf(path);
}
