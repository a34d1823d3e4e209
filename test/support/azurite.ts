import { spawn } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { createInterface } from "node:readline";

/** Stock Azurite on a free loopback port, in memory. */
export async function startAzurite() {
  const main = createRequire(import.meta.url).resolve("azurite/dist/src/blob/main.js");
  // The SDK's service version is newer than this Azurite knows.
  const flags = [
    "--disableTelemetry",
    "--inMemoryPersistence",
    "--skipApiVersionCheck",
    "--silent",
  ];
  const child = spawn(
    process.execPath,
    [main, "--blobHost", "127.0.0.1", "--blobPort", "0", ...flags],
    {
      cwd: tmpdir(),
      stdio: ["ignore", "pipe", "inherit"],
    },
  );
  for await (const line of createInterface(child.stdout)) {
    const url = /listens on (http:\S+)/.exec(line)?.[1];
    if (!url) continue;
    child.stdout.resume();
    return { url, close: () => (child.kill("SIGKILL"), once(child, "exit")) };
  }
  throw new Error("Azurite did not start");
}
