import { AzbackupError } from "../../errors.ts";
import type { Contents } from "./contents.ts";
import { inOrder, SIGN } from "./names.ts";
import { heldBecause } from "./protection.ts";
import { removeFile } from "./prune.ts";

const held = ({ folder }: Contents, name: string, reason: string) =>
  new AzbackupError(
    "CANNOT_FORGET",
    `The file ${name} of the vault ${folder.url} is ${reason}.`,
    "Try again once that has ended.",
    "backup",
  );

export function requireRemovable(contents: Contents): void {
  for (const file of [...contents.files.values()].flatMap(({ versions }) => versions)) {
    const reason = heldBecause(file, false, contents.folder.session.now());
    if (reason) throw held(contents, file.name, reason);
  }
}

/** Newest first, so that what an interruption leaves is a sound vault. Other people's files stay. */
export async function removeVault(contents: Contents): Promise<void> {
  const { folder, files, listed } = contents;
  for (const [name] of [...files].sort(([, a], [, b]) => inOrder(b, a))) {
    const reason = await removeFile(contents, name);
    if (reason) throw held(contents, name, reason);
  }
  for (const file of listed.filter(({ name }) => name === SIGN).reverse())
    await folder.remove(file);
  await folder.removeIfEmpty?.();
}
