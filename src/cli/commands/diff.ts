import type { JobValues } from "../../jobs/settings.ts";
import { toOptions } from "../../jobs/to-options.ts";
import { diff, type ChangedRange } from "../../operations/diff.ts";
import type { DiffValues } from "../catalogue.ts";
import { EXIT } from "../exit-codes.ts";
import { renderBlocks, renderDiff } from "../render-diff.ts";
import type { Terminal } from "../terminal.ts";

export async function run(
  [source = "", backup]: string[],
  values: DiffValues & JobValues,
  terminal: Terminal,
): Promise<number> {
  const printRange = (range: ChangedRange) => {
    const { kind, start, end } = range;
    return terminal.stream("ranges", range, `${kind}\t${start}\t${end}\t${end - start}`);
  };
  const result = await diff(source, {
    ...toOptions(values, terminal.options),
    backup,
    to: values.to,
    takeSnapshot: values["take-snapshot"],
    onRange: values.ranges ? printRange : undefined,
  });

  if (!values.ranges) {
    terminal.answer(result, () => renderDiff(result));
  } else {
    terminal.answer({ ranges: [], ...result }, () =>
      result.blocks ? renderBlocks(result.blocks) : [],
    );
    // The totals go to stderr, so that a pipe gets nothing but the list.
    if (!terminal.flags.json && !terminal.flags.quiet)
      terminal.print(renderDiff(result), terminal.io.stderr);
  }
  return values["exit-code"] && result.changed ? EXIT.no : EXIT.done;
}
