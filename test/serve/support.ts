import { spawn } from "node:child_process";
import { once } from "node:events";
import { PassThrough } from "node:stream";
import { onTestFinished } from "vitest";
import { main } from "../../src/cli/main.ts";

/** One of each kind of store. */
export const BACKUP_NAMES = ["disk.vhd", "disk.vault"];

export const backupUrl = (world, name) => `${world.azure.container("backups").url}/${name}`;

/** Runs a program without blocking, since the emulator and the server may be in this process. */
export async function client(program, ...args) {
  const child = spawn(program, args, { stdio: ["ignore", "pipe", "pipe"] });
  let [stdout, stderr] = ["", ""];
  child.stdout.on("data", (data) => (stdout += data));
  child.stderr.on("data", (data) => (stderr += data));
  const [code] = await once(child, "close");
  return { code, stdout, stderr };
}

/** The JSON document that a command prints when it is ready. Rejects if it ends first. */
export function readiness(stdout, ended) {
  let text = "";
  return new Promise((resolve, reject) => {
    stdout.on("data", (data) => {
      text += data;
      if (text.endsWith("\n}\n") && !JSON.parse(text).error) resolve(JSON.parse(text));
    });
    ended.then(() => reject(new Error(`It ended before it was ready: ${text}`)));
  });
}

/** Runs `serve` in this process until `stop`, or the end of the test. */
export async function serving(world, args, env = world.env) {
  const controller = new AbortController();
  const [stdout, stderr] = [new PassThrough(), new PassThrough()];
  let said = "";
  stderr.on("data", (data) => (said += data));
  const io = { stdout, stderr, env: { TMPDIR: world.folder, ...env }, signal: controller.signal };
  const ended = main(["serve", ...args, "--json"], io);
  const stop = () => (controller.abort(130), ended);
  onTestFinished(stop);
  return { ...(await readiness(stdout, ended)), stop, said: () => said };
}

/** Starts the built `serve` or `mount`, which gets a signal at the end of the test at the latest. */
export async function started(world, args, more) {
  const ended = world.built([...args, "--json"], more);
  const stop = (signal = "SIGTERM") => (ended.child.kill(signal), ended);
  onTestFinished(() => stop());
  return { ...(await readiness(ended.child.stdout, ended)), pid: ended.child.pid, ended, stop };
}
