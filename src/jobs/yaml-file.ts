import { isUtf8 } from "node:buffer";
import { createReadStream } from "node:fs";
import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from "yaml";
import type { Document } from "yaml";
import { AzbackupError, messageOf } from "../errors.ts";
import { collect } from "../plan/streams.ts";
import { printable } from "../text.ts";
import { checkTokens, checkTree, MAX_FILE_BYTES, type Refuse } from "./yaml-limits.ts";

export const MOST_PROBLEMS = 20;

export type Path = readonly PropertyKey[];

export interface Problem {
  line: number;
  message: string;
}

export interface YamlFile {
  /** Every scalar is a string, so that `007` and `no` mean what the setting makes of them. */
  data: unknown;
  lineOf(path: Path): number;
}

export function invalidJobFile(file: string, problems: Problem[]): AzbackupError {
  const lines = problems
    .toSorted((a, b) => a.line - b.line)
    .map(({ line, message }) => `${file}:${line}: ${printable(message)}`);
  const shown = [...new Set(lines)].slice(0, MOST_PROBLEMS);
  if (new Set(lines).size > shown.length) shown.push("There are more problems after these.");
  return new AzbackupError(
    "INVALID_JOB_FILE",
    shown.join("\n"),
    "Mend the file; no job has been started.",
  );
}

export async function readYamlFile(file: string): Promise<YamlFile> {
  const refuse = (line: number, message: string) => invalidJobFile(file, [{ line, message }]);
  const source = decode(await readBounded(file), refuse);
  checkTokens(source, (offset, message) => refuse(lineAt(source, offset), message));

  const lineCounter = new LineCounter();
  const lineOfNode = (node: unknown) =>
    isNode(node) && node.range ? lineCounter.linePos(node.range[0]).line : 1;
  // The library's own check for repeated keys takes quadratic time.
  const options = { schema: "failsafe", merge: true, uniqueKeys: false, prettyErrors: false };
  // With "silent", the library would drop a second document without a word.
  const document = parseDocument(source, { ...options, lineCounter, logLevel: "error" });
  const [error] = [...document.errors, ...document.warnings];
  if (error) throw refuse(lineCounter.linePos(error.pos[0]).line, explainSyntax(error));

  const refuseAt: Refuse = (offset, message) => refuse(lineCounter.linePos(offset).line, message);
  checkTree(document.contents, refuseAt);
  try {
    // The library's own limit counts aliases, not what they expand to, and is slow to reach.
    const data: unknown = document.toJS({ maxAliasCount: -1 });
    return { data, lineOf: (path) => lineOfNode(nodeAt(document, path)) };
  } catch (failure) {
    throw refuse(1, `A << cannot be applied: ${messageOf(failure)}.`);
  }
}

async function readBounded(file: string): Promise<Buffer> {
  const refuse = (cause: string, hint: string) =>
    new AzbackupError("INVALID_JOB_FILE", `The job file ${file} ${cause}.`, hint);
  const pieces = await collect<Buffer>(createReadStream(file, { end: MAX_FILE_BYTES })).catch(
    (error) => {
      throw refuse(
        `cannot be read: ${messageOf(error)}`,
        "Check its path; under cron, give all of it.",
      );
    },
  );
  const bytes = Buffer.concat(pieces);
  if (bytes.length <= MAX_FILE_BYTES) return bytes;
  throw refuse("is larger than the limit of 1 MiB", "Split it, or select disks by tag.");
}

const lineAt = (text: string, index: number) => text.slice(0, index).split("\n").length;

/** YAML starts with an ASCII character, so UTF-16 shows even without a byte-order mark. */
function decode(bytes: Buffer, refuse: (line: number, message: string) => Error): string {
  const [first, second] = bytes;
  let encoding = "utf-8";
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) encoding = "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) encoding = "utf-16be";
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, "\n");
  if (text.includes("\0")) throw refuse(1, "It is neither UTF-8 nor UTF-16. Save it as UTF-8.");
  if (encoding === "utf-8" && !isUtf8(bytes)) {
    const line = lineAt(text, text.indexOf("\ufffd"));
    throw refuse(
      line,
      "This line is in a legacy code page, which cannot be told apart. Save the file as UTF-8.",
    );
  }
  const pasted = /^(```|\/\/|\/\*)/m.exec(text)?.index;
  if (pasted !== undefined)
    throw refuse(
      lineAt(text, pasted),
      "This line is a Markdown fence or a // comment. Remove it; comments start with #.",
    );
  const oddSpace = /^[ -]*(?:\w[\w-]*:)?[\u00a0\u200b\u3000]/m.exec(text);
  if (oddSpace)
    throw refuse(
      lineAt(text, oddSpace.index),
      "This line has a non-breaking or invisible space. Use plain spaces.",
    );
  return text.replace(/\x1a\n?$/, ""); // eslint-disable-line no-control-regex -- DOS's end-of-file mark
}

function explainSyntax({ code, message }: { code: string; message: string }): string {
  if (code === "MULTIPLE_DOCS") return "A second document starts here; keep all jobs in one.";
  if (code === "RESOURCE_EXHAUSTION") return "It nests too deep.";
  // The library quotes the offending text after a colon, and that may be a secret.
  const cause = message.split(": ")[0] ?? "";
  const quoting = /IMPLICIT_KEY|SCALAR_START|UNEXPECTED_TOKEN|TAG_RESOLVE/.test(code);
  return `${cause}.${quoting ? " Check the indentation, and put values with : # { or a leading symbol in quotes." : ""}`;
}

/** The key or item at `path`, or the nearest thing on the way to it. */
function nodeAt(document: Document, path: Path): unknown {
  let node: unknown = document.contents;
  let found = node;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node)
      ? node.items.find(({ key }) => isScalar(key) && key.value === step)
      : undefined;
    const item = isSeq(node) && typeof step === "number" ? node.items[step] : undefined;
    if (!pair && !item) break;
    found = pair?.key ?? item;
    node = pair ? pair.value : item;
  }
  return found;
}
