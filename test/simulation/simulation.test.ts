import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { startEmulator } from "../../src/emulator/index.ts";
import { trustedCertificate } from "../support/world.ts";
import { allowWrongClocks } from "./clock.ts";
import { HistoryScenario } from "./history.ts";
import { PageBlobScenario } from "./page-blob.ts";
import { SetsScenario } from "./sets.ts";
import { VaultScenario } from "./vault.ts";

const FIRST = Number(process.env.AZBACKUP_TEST_FIRST_SEED ?? 1);
const SEEDS = Number(process.env.AZBACKUP_TEST_SEEDS ?? 4);
const OF_A_VM = { kinds: { VM: 1 } };
const SCENARIOS = {
  "page-blob": (...given) => new PageBlobScenario(...given),
  vault: (...given) => new VaultScenario(...given),
  history: (...given) => new HistoryScenario(...given),
  sets: (seed) => new SetsScenario(seed),
  vm: (seed, ...rest) => SCENARIOS[seed % 2 ? "page-blob" : "vault"](seed, ...rest, OF_A_VM),
};
/** A VM's seed takes far longer than another, so it gets fewer unless it is asked for alone. */
const seedsOf = (store) =>
  store === "vm" && STORES.length > 1 ? Math.floor(SEEDS / 16) || 1 : SEEDS;
const STORES = process.env.AZBACKUP_TEST_STORE?.split() ?? Object.keys(SCENARIOS);
/** Scenarios spend much of their time waiting, so several share a core. */
const LANES = 4;

test.each(STORES)(
  `%s: every listed point equals the state it names`,
  { timeout: 90_000 + SEEDS * 5000 },
  async (store) => {
    onTestFinished(allowWrongClocks());
    const seeds = seedsOf(store);
    let next = FIRST;
    let played = 0;
    const failures = [];
    const lane = async () => {
      const emulators = {
        plain: await startEmulator(),
        secure: await startEmulator({ tls: trustedCertificate() }),
      };
      const folder = mkdtempSync(join(tmpdir(), "azbackup-simulation-"));
      while (next < FIRST + seeds && failures.length === 0) {
        const seed = next++;
        const scenario = SCENARIOS[store](seed, emulators, folder);
        await scenario.play().then(
          () => played++,
          (error) => {
            const replay = `Replay it with: npm run simulate -- 1 --first ${seed} --store ${store}`;
            failures.push(
              [`Seed ${seed}: ${error.message}`, ...scenario.story, replay].join("\n  "),
            );
          },
        );
      }
      rmSync(folder, { recursive: true });
      await Promise.all(Object.values(emulators).map((emulator) => emulator.close()));
    };
    await Promise.all(Array.from({ length: LANES }, lane));

    if (failures.length > 0) throw new Error(failures.join("\n\n"));
    expect(played).toBe(seeds);
  },
);
