import { access, constants, link, lstat, mkdtemp, readdir } from "node:fs/promises";
import { realpath, rename, rm, stat, unlink } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import type { Session } from "../azure/session.ts";
import { AzbackupError, errnoOf, onFile } from "../errors.ts";
import { Extraction, type Extracted } from "./extract.ts";
import type { Tree } from "./files.ts";
import { childOf, toBuffer, toBytes, toText, type ByteString } from "./names.ts";

export interface Destination {
  path: string;
  overwrite: boolean;
}

/** As with cp, what is fetched into an existing folder keeps its name. Refuses what cannot work. */
export function chooseDestination(local: string, name: string, overwrite = false) {
  return onFile("target", local, async (): Promise<Destination> => {
    const intoFolder = local.endsWith("/") || (await stat(local).catch(absent))?.isDirectory();
    const path = intoFolder ? join(await realpath(local), name) : resolve(local);
    await access(dirname(path), constants.W_OK);
    const found = await lstat(path).catch(absent);
    if (found && !overwrite) throw exists(path);
    if (found && !found.isFile() && !found.isDirectory() && !found.isSymbolicLink()) {
      throw unsuitable(`${path} is a device, a pipe or a socket.`, "Give - to write to stdout.");
    }
    return { path, overwrite };
  });
}

/**
 * Fetches into a private folder beside the destination, and moves the result into place only once
 * it is whole and `confirm` has passed.
 */
export function fetchTo(
  session: Session,
  { tree, path: from, confirm }: { tree: Tree; path: ByteString; confirm: () => void },
  { path, overwrite }: Destination,
): Promise<Extracted> {
  return onFile("target", path, async () => {
    const aside = await mkdtemp(join(dirname(path), ".azbackup-"));
    session.onClose(`remove ${aside}`, () => rm(aside, { recursive: true, force: true }));
    const [draft, final] = [toBytes(join(aside, "copy")), toBytes(path)];
    const extraction = new Extraction(session, tree);
    await extraction.copy(from, draft);
    confirm();
    await (overwrite ? merge(draft, final) : moveToVacancy(draft, final));
    await extraction.finishFolders(final);
    return extraction.totals;
  });
}

/** Something may have taken the name meanwhile. A hard link, unlike a rename, never replaces it. */
async function moveToVacancy(from: ByteString, to: ByteString): Promise<void> {
  try {
    await link(toBuffer(from), toBuffer(to));
  } catch {
    // Folders have no hard links, and on some file systems nothing has.
    if (await lstat(toBuffer(to)).catch(absent)) throw exists(toText(to));
    await rename(toBuffer(from), toBuffer(to));
  }
}

/** Replaces what has the same name, and keeps the rest. A link is replaced, never followed. */
async function merge(from: ByteString, to: ByteString): Promise<void> {
  const [source, target] = [toBuffer(from), toBuffer(to)];
  const isFolder = (await lstat(source)).isDirectory();
  const found = await lstat(target).catch(absent);
  if (!found?.isDirectory()) {
    if (found && isFolder) await unlink(target);
    return rename(source, target);
  }
  if (!isFolder) {
    throw unsuitable(
      `${toText(to)} is a folder here, but not in the guest.`,
      "Move it away first.",
    );
  }
  for (const name of await readdir(source, "latin1")) {
    await merge(childOf(from, name), childOf(to, name));
  }
}

function absent(error: unknown): undefined {
  if (errnoOf(error) !== "ENOENT") throw error;
  return undefined;
}

const exists = (path: string) =>
  new AzbackupError(
    "TARGET_EXISTS",
    `${path} exists already.`,
    "Name another path, or pass --overwrite.",
    "target",
  );

const unsuitable = (message: string, hint: string) =>
  new AzbackupError("TARGET_UNSUITABLE", message, hint, "target");
