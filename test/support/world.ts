import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, beforeEach } from "vitest";
import { startEmulator } from "../../src/emulator/index.ts";
import { runBuilt, runInProcess } from "./command.ts";

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;
export const TiB = 1024 * GiB;

/** The certificate that every worker and child process trusts. */
export function trustedCertificate() {
  const read = (name) => readFileSync(join(process.env.AZBACKUP_TEST_TLS, name), "utf8");
  return { key: read("key.pem"), cert: read("cert.pem") };
}

/** An emulator and a folder, both fresh for each test, and ways to run azbackup against them. */
export function useWorld({ tls = false } = {}) {
  const world = {
    azure: undefined,
    folder: "",
    /** Notices and warnings from the library. */
    messages: [],
    env: {},
    path: (name) => join(world.folder, name),
    said: () => world.messages.map(({ code }) => code),
    /** For the library: the account key, and no real waiting between retries. */
    options: (more = {}) => ({
      env: world.env,
      retryDelayMs: 1,
      onEvent: (event) => "message" in event && world.messages.push(event),
      ...more,
    }),
    cli: (args, more = {}) => runInProcess(args, { ...more, env: { ...world.env, ...more.env } }),
    built: (args, more = {}) =>
      runBuilt(args, { cwd: world.folder, ...more, env: { ...world.env, ...more.env } }),
  };
  beforeAll(async () => {
    world.azure = await startEmulator({ tls: tls ? trustedCertificate() : undefined });
  });
  beforeEach(() => {
    world.azure.reset();
    world.azure.createContainer("backups");
    world.messages = [];
    world.env = { AZURE_STORAGE_CONNECTION_STRING: world.azure.connectionString };
    world.folder = mkdtempSync(join(tmpdir(), "azbackup-test-"));
  });
  afterEach(() => rmSync(world.folder, { recursive: true, force: true }));
  afterAll(() => world.azure.close());
  return world;
}

/** The snapshots of a backup blob that are restore points, oldest first. */
export const pointsOf = (blob) =>
  blob.snapshots().filter(({ metadata }) => metadata.azbackup_kind === "point");

/** The content of a backup's newest point. */
export const latest = (blob) => blob.at(pointsOf(blob).at(-1).id);

/** An interceptor that gives `fault` for the `nth` request that `matches`, and for no other. */
export function onNth(nth, matches, fault) {
  let seen = 0;
  const test = typeof matches === "string" ? ({ operation }) => operation === matches : matches;
  return (request) => {
    if (test(request) && ++seen === nth)
      return typeof fault === "function" ? fault(request) : fault;
  };
}
