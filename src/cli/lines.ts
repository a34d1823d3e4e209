import { printable } from "../text.ts";

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };

/** Text is kept apart from its style until it has been made safe to print. */
export type Span = string | { text: string; style: keyof typeof STYLES };
export type Line = Span | Span[];

export const styled = (style: keyof typeof STYLES, text: string): Span => ({ text, style });

const plainOf = (span: Span) => (typeof span === "string" ? span : span.text);

export function renderLine(line: Line, colour: boolean, mask: (text: string) => string): string {
  const textOf = (span: Span) => printable(mask(plainOf(span)));
  const render = (span: Span) =>
    colour && typeof span !== "string"
      ? `\x1b[${STYLES[span.style]}m${textOf(span)}\x1b[0m`
      : textOf(span);
  return [line].flat().map(render).join("").trimEnd();
}

/** A heading that ends in `>` makes its column right-aligned. */
export function table(headings: string[], rows: Span[][]): Line[] {
  const all = [headings.map((heading) => styled("bold", heading.replace(/>$/, ""))), ...rows];
  const widthOf = (span: Span = "") => [...printable(plainOf(span))].length;
  const widths = headings.map((_, column) =>
    all.reduce((widest, row) => Math.max(widest, widthOf(row[column])), 0),
  );
  return all.map((row) =>
    row.flatMap((cell, column) => {
      const padding = " ".repeat((widths[column] ?? 0) - widthOf(cell));
      return headings[column]?.endsWith(">") ? [padding, cell, "  "] : [cell, padding, "  "];
    }),
  );
}
