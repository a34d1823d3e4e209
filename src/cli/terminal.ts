import type { AzbackupEvent, CommonOptions } from "../options.ts";
import { redact } from "../text.ts";
import { annotation, defuse, defuseJson } from "./ci.ts";
import type { Io, Output } from "./io.ts";
import { renderLine, styled, type Line } from "./lines.ts";
import { Progress } from "./progress.ts";

export interface OutputFlags {
  json?: boolean;
  quiet?: boolean;
  verbose?: boolean;
}

export interface Problem {
  code: string;
  message: string;
  hint: string;
}

/** Results go to stdout; progress, notices and errors to stderr. Nothing else prints. */
export class Terminal {
  readonly #progress: Progress;
  /** The name of a JSON array that is being streamed ahead of the document's other fields. */
  #openArray?: string;

  constructor(
    readonly io: Io,
    readonly flags: OutputFlags,
  ) {
    this.#progress = new Progress(io.stderr, this.#isLive(io.stderr) && !flags.verbose);
  }

  /** What ties an operation to this terminal. */
  get options(): CommonOptions {
    return { env: this.io.env, signal: this.io.signal, onEvent: (event) => this.#show(event) };
  }

  /** Prints what was asked for, as JSON or as lines. */
  answer(json: object, lines: () => Line[]): void {
    if (this.flags.json) this.#printJson(json);
    else this.print(lines());
  }

  /** Like `answer`, for good news that --quiet leaves out. */
  report(json: object, lines: () => Line[]): void {
    this.answer(json, this.flags.quiet ? () => [] : lines);
  }

  /** Prints one of many items as it comes, and waits while the reader is behind. */
  stream(array: string, item: object, line: string): Promise<void> | undefined {
    const { stdout } = this.io;
    this.endProgress();
    const opening = this.#openArray ? "," : `{"${array}": [`;
    if (this.flags.json) this.#openArray = array;
    const text = this.flags.json ? `${opening}\n${JSON.stringify(item)}` : `${line}\n`;
    if (stdout.writableLength < stdout.writableHighWaterMark) return void stdout.write(text);
    return new Promise((resolve) => stdout.write(text, () => resolve()));
  }

  print(lines: Line[], stream = this.io.stdout): void {
    this.endProgress();
    const colour = this.#isLive(stream) && !this.io.env.NO_COLOR;
    if (lines.length > 0)
      stream.write(lines.map((line) => `${defuse(renderLine(line, colour))}\n`).join(""));
  }

  /** Ends a command that failed. */
  fail({ code, message, hint }: Problem, rest: object = {}): void {
    this.complain({ code, message, hint });
    if (this.flags.json) this.#printJson({ ...rest, error: { code, message, hint } });
  }

  /** Says that something is wrong, on stderr and in the CI's own way. */
  complain({ code, message, hint }: Problem, about?: string): void {
    const text = about ? `${about}: ${message}` : message;
    // Only a job file's problems come one to a line; elsewhere a line break is part of a name.
    const [first = "", ...more] = code === "INVALID_JOB_FILE" ? text.split("\n") : [text];
    const lines = [[styled("red", "error: "), first], ...more.map((line) => `       ${line}`)];
    this.print(
      [...lines, [styled("dim", " hint: "), hint, styled("dim", ` [${code}]`)]],
      this.io.stderr,
    );
    this.#annotate("error", `${text}\n${hint}`);
  }

  endProgress(): void {
    this.#progress.clear();
  }

  #show(event: AzbackupEvent): void {
    const { quiet, verbose } = this.flags;
    const say = (line: Line) => this.print([line], this.io.stderr);
    const about = event.disk ? `${event.disk}: ` : "";
    if (event.type === "progress") {
      if (!quiet) this.#progress.update(event, event.disk);
    } else if (event.type === "request") {
      if (!verbose) return;
      const { operation, url, outcome, milliseconds, attempt } = event;
      const again = attempt > 1 ? `, attempt ${attempt}` : "";
      say(styled("dim", `${about}${operation} ${url}: ${outcome} (${milliseconds} ms${again})`));
    } else if (event.type === "warning") {
      say([styled("yellow", "warning: "), about + event.message]);
      this.#annotate("warning", about + event.message);
    } else if (!quiet) {
      say([styled("cyan", "note: "), about + event.message]);
    }
  }

  #annotate(level: "error" | "warning", message: string): void {
    const line = annotation(this.io.env, level, redact(message));
    if (line) this.io.stderr.write(`${line}\n`);
  }

  #printJson(document: object): void {
    this.endProgress();
    const array = this.#openArray;
    const fields = array ? { ...document, [array]: undefined } : document;
    const masked = (_: string, value: unknown) =>
      typeof value === "string" ? redact(value) : value;
    const json = defuseJson(JSON.stringify(fields, masked, 2));
    this.io.stdout.write(array ? `\n],${json.slice(1)}\n` : `${json}\n`);
  }

  #isLive(stream: Output): boolean {
    return stream.isTTY === true && this.io.env.TERM !== "dumb";
  }
}
