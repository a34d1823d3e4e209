import { Writable } from "node:stream";
import { StringDecoder } from "node:string_decoder";
import { printable } from "../../text.ts";

/** Shows a guest's file on a terminal as lines of text, so that it cannot steer the terminal. */
export class PrintableText extends Writable {
  readonly #decoder = new StringDecoder();

  constructor(private readonly terminal: Writable) {
    super();
  }

  override _write(data: Buffer, _: BufferEncoding, done: (error?: Error | null) => void): void {
    const text = this.#decoder.write(data).replaceAll("\r\n", "\n");
    this.terminal.write(text.replace(/[^\n\t]+/g, printable), done);
  }
}
