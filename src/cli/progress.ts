import type { SingleBar } from "cli-progress";
import { createRequire } from "node:module";
import type { ProgressEvent } from "../options.ts";
import { formatBytes, formatDuration } from "../text.ts";
import type { Output } from "./io.ts";

const REDRAW_MS = 100;
/** Short work is over before a bar would be read. */
const BAR_AFTER_MS = 300;
const FIRST_LINE_MS = 5000;
const LONGEST_BETWEEN_LINES_MS = 60_000;
const RATE_WINDOW_MS = 15_000;

/** A bar on a terminal; elsewhere a plain line now and then. Several disks are added up. */
export class Progress {
  readonly #latest = new Map<string, ProgressEvent>();
  #samples: { at: number; doneBytes: number }[] = [];
  #phase?: string;
  #bar?: SingleBar;
  #dueAt?: number;
  #pause = FIRST_LINE_MS;

  constructor(
    private readonly stream: Output,
    private readonly live: boolean,
    private readonly now = () => performance.now(),
  ) {}

  update(event: ProgressEvent, disk = ""): void {
    this.#latest.set(`${event.phase} ${disk}`, event);
    const now = this.now();
    if (this.#dueAt === undefined) {
      this.#dueAt = now + (this.live ? BAR_AFTER_MS : FIRST_LINE_MS);
      this.#describe(now);
    }
    if (now < this.#dueAt) return;
    const { share, text } = this.#describe(now);
    if (this.live) this.#draw(share, text);
    else this.stream.write(`${Math.floor(share * 100)}% ${text}\n`);
    this.#pause = Math.min(this.#pause * 2, LONGEST_BETWEEN_LINES_MS);
    this.#dueAt = now + (this.live ? REDRAW_MS : this.#pause);
  }

  /** Takes the bar away; the next update brings it back. */
  clear(): void {
    this.#bar?.stop();
    this.#bar = undefined;
  }

  #describe(now: number): { share: number; text: string } {
    const events = [...this.#latest.values()];
    // A comparison feeds the copy, so it is what tells how far the run has come.
    const comparing = events.some(
      (event) => event.phase === "compare" && event.doneBytes < event.totalBytes,
    );
    const phase = comparing ? "compare" : "copy";
    const shown = events.filter((event) => event.phase === phase);
    const doneBytes = shown.reduce((sum, event) => sum + event.doneBytes, 0);
    const totalBytes = shown.reduce((sum, event) => sum + event.totalBytes, 0);

    if (phase !== this.#phase) this.#samples = [];
    this.#phase = phase;
    this.#samples.push({ at: now, doneBytes });
    while (this.#samples.length > 2 && now - (this.#samples[0]?.at ?? now) > RATE_WINDOW_MS) {
      this.#samples.shift();
    }
    const [oldest = { at: now, doneBytes }] = this.#samples;
    const rate = ((doneBytes - oldest.doneBytes) / (now - oldest.at)) * 1000;
    const about = shown.some(({ estimated }) => estimated) ? "about " : "";
    const parts = [
      `${comparing ? "compared" : "copied"} ${formatBytes(doneBytes)} of ${about}${formatBytes(totalBytes)}`,
    ];
    if (rate > 0)
      parts.push(
        `${formatBytes(rate)}/s`,
        `${formatDuration((totalBytes - doneBytes) / rate)} left`,
      );
    return { share: totalBytes > 0 ? doneBytes / totalBytes : 1, text: parts.join(", ") };
  }

  #draw(share: number, text: string): void {
    if (!this.#bar) {
      const library = createRequire(import.meta.url)(
        "cli-progress",
      ) as typeof import("cli-progress");
      const format = "{bar} {percentage}% {text}";
      // `linewrap` makes it cut the line, rather than change a terminal mode that a kill would leave.
      const options = {
        stream: this.stream,
        format,
        barsize: 16,
        clearOnComplete: true,
        linewrap: true,
      };
      this.#bar = new library.SingleBar(options, library.Presets.shades_classic);
      this.#bar.start(1, share, { text });
    }
    this.#bar.update(share, { text });
  }
}
