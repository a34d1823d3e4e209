import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";

const ROOT =
  process.env.AZBACKUP_TEST_RECORDINGS ??
  fileURLToPath(new URL("../../../shared/azure/recordings", import.meta.url));

export interface Exchange {
  request: {
    method: string;
    path: string;
    query: Record<string, string>;
    headers: Record<string, string>;
    bodyBase64?: string;
    bodyLength?: number;
  };
  response: { status: number; headers: Record<string, string>; body?: string };
}

export interface Scenario {
  name: string;
  exchanges: Exchange[];
}

/** Declares a test for each recording of Azure's traffic in a folder. */
export function forEachRecording(
  kind: string,
  replay: (scenario: Scenario) => Promise<void>,
  wanted: (name: string) => boolean = () => true,
) {
  const folder = join(ROOT, kind);
  if (!existsSync(folder)) {
    const isRequired = process.env.AZBACKUP_TEST_REQUIRE_ALL === "1";
    it.runIf(isRequired)(`needs the ${kind} recordings`, () => {
      expect.fail(`${folder} is missing`);
    });
    return;
  }
  for (const file of readdirSync(folder).filter((name) => name.endsWith(".json"))) {
    const name = file.replace(".json", "");
    if (!wanted(name)) continue;
    const { exchanges } = JSON.parse(readFileSync(join(folder, file), "utf8")) as Scenario;
    it(name, () => replay({ name, exchanges }));
  }
}

/** Maps the ETags, snapshot times and markers that Azure made up to those the emulator did. */
export class Aliases {
  readonly #actual = new Map<string, string>();

  /** Values that were equal in the recording must be equal now, and different ones different. */
  pair(recorded: string, actual: string | undefined, label: string): void {
    expect(actual, label).toBeDefined();
    if (this.#actual.has(recorded)) expect(actual, label).toBe(this.#actual.get(recorded));
    else expect([...this.#actual.values()], label).not.toContain(actual);
    this.#actual.set(recorded, actual!);
  }

  translate(text: string): string {
    for (const [recorded, actual] of this.#actual) text = text.replaceAll(recorded, actual);
    return text;
  }
}
