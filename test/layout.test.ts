import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "./support/command.ts";

const files = readdirSync(`${ROOT}src`, { recursive: true }).filter((file) => file.endsWith(".ts"));

/** What a file loads at its start. Types are gone by then. */
function importsOf(file) {
  const text = readFileSync(join(ROOT, "src", file), "utf8");
  const found = text.matchAll(/^(?:import|export) (?!type )[^;]*? from "(\.[^"]+)"/gm);
  return [...found].map(([, path]) => join(dirname(file), path));
}

test("no file imports itself, however indirectly", () => {
  const cleared = new Set();
  const visit = (file, trail) => {
    expect(trail, `a circle through ${file}`).not.toContain(file);
    if (cleared.has(file)) return;
    for (const next of importsOf(file)) visit(next, [...trail, file]);
    cleared.add(file);
  };
  for (const file of files) visit(file, []);
  expect(cleared.size).toBe(files.length);
});
