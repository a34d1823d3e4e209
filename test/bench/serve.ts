// Measures what one file from a 1 TiB point downloads, and nbdcopy through serve and through nbdkit.
// After a build: npx tsx test/bench/serve.ts [file | copy]
import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, existsSync, mkdirSync, mkdtempSync, openSync } from "node:fs";
import { readFileSync, readSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { startEmulator } from "../../src/emulator/index.ts";
import { backup } from "../../src/index.ts";
import { BIN, runBuilt } from "../support/command.ts";
import { tool } from "../support/tools.ts";
import { GiB, MiB, TiB } from "./disks.ts";

const LATENCY_MS = 20;
const RUNS = 3;
const TUNED = ["-C8", "-T8", "--request-size=4194304"];
const STANDARD = { bytesPerSecond: 60 * MiB, requestsPerSecond: 500 };
const SERVICES = {
  "60 MiB/s, delaying": { ...STANDARD, style: "queue", maxQueueMs: 20_000 },
  "60 MiB/s, refusing": STANDARD,
  "no limit": undefined,
};

const azure = await startEmulator();
const env = { AZURE_STORAGE_CONNECTION_STRING: azure.connectionString };
const folder = mkdtempSync(join(tmpdir(), "azbackup-bench-"));
const row = (...cells) => console.log(`| ${cells.join(" | ")} |`);
const mib = (bytes) => `${(bytes / MiB).toFixed(1)} MiB`;

async function backedUp(size, fill) {
  azure.reset();
  const source = azure.createPageBlob("disks", "disk.vhd", size);
  fill(source);
  const url = `${azure.createContainer("backups").url}/disk.vhd`;
  const { point } = await backup(source.url, url, { env });
  azure.settings.latencyMs = LATENCY_MS;
  return { url, point };
}

async function timed(work) {
  azure.counters.reset();
  const startedAt = performance.now();
  const result = await work();
  return { result, seconds: (performance.now() - startedAt) / 1000 };
}

/** A 1 TiB ext4 file system with one small file among 2,000. */
function ext4(disk) {
  const [tree, image] = [join(folder, "tree"), join(folder, "ext4.img")];
  mkdirSync(join(tree, "home"), { recursive: true });
  for (let index = 0; index < 2000; index++) writeFileSync(join(tree, `home/${index}`), `${index}`);
  tool("mke2fs", ["-q", "-t", "ext4", "-E", "lazy_journal_init", "-d", tree, image, "1T"]);
  const file = openSync(image);
  const extents = JSON.parse(tool("qemu-img", ["map", "-f", "raw", "--output=json", image]));
  for (const { start, length } of extents.filter(({ data }) => data)) {
    const bytes = Buffer.alloc(length);
    readSync(file, bytes, 0, length, start);
    disk.write(start, bytes);
  }
  closeSync(file);
}

async function oneFile() {
  const { url } = await backedUp(TiB, ext4);
  row("One file from 1 TiB", "Downloaded", "Requests", "Time");
  for (const holes of [true, false]) {
    // Without a listing every block is downloaded, as it would be from a full disk.
    const refusal = { type: "reply", status: 400 };
    azure.intercept = ({ operation }) =>
      !holes && operation === "GetPageRanges" ? refusal : undefined;
    const { result, seconds } = await timed(() =>
      runBuilt(["get", url, "/home/1234", "-"], { env }),
    );
    if (result.stdout !== "1234") throw new Error(`get failed: ${result.stderr}`);
    const { downloadedBytes, requests } = azure.counters;
    row(
      holes ? "holes skipped" : "no holes",
      mib(downloadedBytes),
      requests,
      `${seconds.toFixed(1)} s`,
    );
  }
}

/** Starts a server afresh, so that it has nothing cached, and copies its whole disk to nowhere. */
async function copyFrom([program, ...args], socket, flags) {
  const server = spawn(program, args, { env: { ...env, PATH: process.env.PATH }, stdio: "ignore" });
  const ended = once(server, "close");
  try {
    while (!existsSync(socket)) {
      if (server.exitCode !== null) throw new Error(`${program} did not start`);
      await delay(20);
    }
    const copy = [...flags, `nbd+unix:///?socket=${socket}`, "null:"];
    const { result, seconds } = await timed(() => once(spawn("nbdcopy", copy), "close"));
    const peakKiB = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${server.pid}/status`, "utf8"))[1];
    const [user, system] = readFileSync(`/proc/${server.pid}/stat`, "utf8").split(" ").slice(13);
    const cpu = (Number(user) + Number(system)) / 100;
    return { seconds: result[0] === 0 ? seconds : Infinity, cpu, peak: peakKiB * 1024 };
  } finally {
    server.kill();
    await ended;
    rmSync(socket, { force: true });
  }
}

function summary(runs) {
  const { seconds, cpu } = runs.toSorted((a, b) => a.seconds - b.seconds)[runs.length >> 1];
  const peak = Math.max(...runs.map((run) => run.peak));
  return seconds === Infinity
    ? "fails"
    : `${seconds.toFixed(1)} s (${cpu.toFixed(1)} s CPU, ${mib(peak)})`;
}

async function sequentialCopy() {
  const { url, point } = await backedUp(GiB, (disk) => disk.fill(0, GiB, 1));
  const socket = join(folder, "nbd.sock");
  const signed = `${url}?snapshot=${point.id}&${azure.sas({ permissions: "r" })}`;
  const serve = [process.execPath, BIN, "serve", url, "--socket", socket];
  const nbdkit = ["nbdkit", "-f", "-r", "-U", socket, "--filter=multi-conn", "curl", signed];
  const contenders = {
    "serve, tuned nbdcopy": [serve, TUNED],
    "serve, plain nbdcopy": [serve, []],
    "nbdkit curl, tuned": [[...nbdkit, "multi-conn-mode=unsafe"], TUNED],
  };
  row("nbdcopy of 1 GiB", ...Object.keys(contenders));
  for (const [service, limits] of Object.entries(SERVICES)) {
    azure.settings.limits = limits;
    const runs = Object.values(contenders).map(() => []);
    // At a limit, the limit sets the time, and one run is enough.
    for (let left = limits ? 1 : RUNS; left > 0; left--) {
      for (const [index, [server, flags]] of Object.values(contenders).entries()) {
        // Lets the allowance fill up again, so that each starts alike.
        if (limits) await delay(1000);
        runs[index].push(await copyFrom(server, socket, flags));
      }
    }
    row(service, ...runs.map(summary));
  }
}

try {
  if (process.argv[2] !== "copy") await oneFile();
  if (process.argv[2] !== "file") await sequentialCopy();
} finally {
  await azure.close();
  rmSync(folder, { recursive: true });
}
