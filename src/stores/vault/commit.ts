import { sha256Of } from "../../formats/layer-index.ts";
import { assemble } from "./assemble.ts";
import { Contents, type VaultPoint } from "./contents.ts";
import { overtaken, type Finish } from "./folder.ts";
import { faultError, type Layer } from "./layer.ts";
import { parseName } from "./names.ts";
import type { FileRecord } from "./record.ts";
import type { LayerWriter, OpenFile } from "./writer.ts";

interface Committing {
  /** As the run found them. */
  before: Contents;
  writer: LayerWriter;
  parent?: Layer;
  fields: Omit<FileRecord, "format" | "file" | "index" | "window" | "parent">;
  secret?: string;
  finish: Omit<Finish, "record">;
}

/** Commits the parts, and then the layer that makes them a point. Of two rivals, one gets the number. */
export async function commitLayer({
  before,
  writer,
  parent,
  fields,
  secret,
  finish,
}: Committing): Promise<{ made: VaultPoint; after: Contents }> {
  const { folder } = before;
  const layer = await writer.layer();
  const order = ({ name }: OpenFile) => parseName(name)?.part ?? 0;
  const parts = writer.files
    .filter((file) => file !== layer && file.entries.count > 0)
    .sort((a, b) => order(a) - order(b));

  let below = parent && { file: parent.file.name, identity: parent.identity };
  let contents: Contents | undefined;
  for (const { name, unfinished, entries } of [...parts, layer]) {
    const own = name === layer.name ? fields : { size: fields.size, autoTier: fields.autoTier };
    const described = { file: name, parent: below, ...own };
    const { record, blocks } = await assemble(
      unfinished,
      writer.run,
      entries.sorted(),
      described,
      secret,
    );
    below = { file: name, identity: sha256Of(record) };
    if (name === layer.name) await requireStillNext(before);
    const failure = await unfinished.commit(blocks, { ...finish, record }).then(
      () => undefined,
      (error: unknown) => error as Error,
    );
    folder.session.signal.throwIfAborted();
    if (!failure && name !== layer.name) continue;

    // After a lost reply, the repeat is refused although the file is ours. Only the file can tell.
    contents = await Contents.read(folder);
    if (contents.layers.get(name)?.identity === below.identity) continue;
    throw contents.names.has(name) || !failure ? overtaken(folder.url) : failure;
  }
  const made = contents?.points.find((point) => point.layer.file.name === layer.name);
  if (!contents || !made) throw overtaken(folder.url);
  if (made.fault) throw faultError(folder.url, made.fault, [made.point]);
  return { made, after: contents };
}

/**
 * A rival's layer of this number may have been pruned since, and our parent with it. Once our blocks
 * are staged that cannot happen unnoticed, since the rival's commit discards them.
 */
async function requireStillNext(before: Contents): Promise<void> {
  if (await isOvertaken(before)) throw overtaken(before.folder.url);
}

/** Whether a layer has appeared. A rival may have skipped a number, so any number counts. */
export async function isOvertaken({ folder, names }: Contents): Promise<boolean> {
  return (await folder.list()).some(
    ({ name }) => parseName(name)?.kind === "layer" && !names.has(name),
  );
}
