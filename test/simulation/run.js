// npm run simulate -- [seeds] [--first <seed>] [--store page-blob|vault|history|sets|vm] [--without <guard>]
import { parseArgs } from "node:util";
import { startVitest } from "vitest/node";
import { storeFor, withoutGuard } from "./guards.js";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    first: { type: "string", default: "1" },
    store: { type: "string" },
    without: { type: "string" },
  },
});
const [seeds = "1000"] = positionals;
if (![seeds, values.first].every((number) => /^[1-9]\d*$/.test(number))) {
  console.error("The number of seeds and the first seed must be whole numbers above 0.");
  process.exit(2);
}
if (![undefined, "page-blob", "vault", "history", "sets", "vm"].includes(values.store)) {
  console.error("The store must be page-blob, vault, history, sets or vm.");
  process.exit(2);
}
Object.assign(process.env, { AZBACKUP_TEST_SEEDS: seeds, AZBACKUP_TEST_FIRST_SEED: values.first });
const store = values.store ?? (values.without && storeFor(values.without));
if (store) process.env.AZBACKUP_TEST_STORE = store;

const plugins = values.without ? [withoutGuard(values.without)] : [];
const vitest = await startVitest("test", ["test/simulation"], { watch: false }, { plugins });
await vitest.close();
