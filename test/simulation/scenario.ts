import assert from "node:assert/strict";
import { PageBlobClient } from "@azure/storage-blob";
import { backup, list, prune, restore } from "../../src/index.ts";
import { holds, noise, SOURCE_KINDS } from "../support/sources.ts";
import { KiB, MiB, pointsOf } from "../support/world.ts";
import { seeded } from "./random.ts";

const RUNS = 4;
const LEASE_GONE_MS = 61_000;
/** Edits crowd around grid lines, where they overlap each other and straddle cells. */
const SPARSE_ZONES = [4 * MiB - 16 * KiB, 12 * MiB - 16 * KiB, 16 * MiB];
const DENSE_ZONES = [0, 32 * KiB, 64 * KiB];
const ZONE = 32 * KiB;
const KIND_WEIGHTS = {
  "page blob": 5,
  "Azure Files": 2,
  "block blob": 1,
  "local image": 1,
  "managed disk": 2,
  "disk export": 1,
};
const MISHAPS = {
  none: 3,
  flaky: 4,
  killed: 4,
  interrupted: 3,
  rival: 2,
  usurped: 2,
  outage: 2,
  "written to": 1,
};
const TRANSIENT_FAULTS = [
  { type: "reset" },
  { type: "lose-reply" },
  { type: "truncate" },
  { type: "late" },
  { type: "late" },
  { type: "reply", status: 500, code: "InternalError" },
  { type: "reply", status: 500, code: "OperationTimedOut", afterActing: true },
  { type: "reply", status: 503, code: "ServerBusy" },
];

/** One seed: a source that keeps changing, and runs of the real engine that keep going wrong. */
export class Scenario {
  /** What happened, for the failure message. */
  story = [];
  #foreign = [];
  #pointIds = [];

  constructor(seed, emulators, folder) {
    const random = (this.random = seeded(seed));
    this.kindName = random.weighted(KIND_WEIGHTS);
    this.kind = SOURCE_KINDS[this.kindName];
    const azure = (this.azure = emulators[this.kind.tls ? "secure" : "plain"]);
    azure.reset();
    const quirks = {
      pageSize: random.pick([1, 2, 3, 10_000]),
      listPageSize: random.pick([3, 5000, 5000, 5000]),
      emptyPages: random.chance(0.1),
      unmergedRanges: random.chance(0.3),
      unclippedRanges: random.chance(0.3),
      unalignedFileRanges: random.chance(0.5),
      hideShrinkInDiffs: random.chance(0.5),
      maxWindowBytes: random.chance(0.1) ? 8 * MiB : Infinity,
      replyChecksum: random.pick(["crc64", "crc64", "md5", "none"]),
      noDiffs: random.chance(0.04),
      exportDiffs: random.weighted({ honour: 6, ignore: 3, refuse: 1 }),
      exportMaxResults: random.pick(["honour", "honour", "ignore", "refuse"]),
      noFromUrl: random.chance(0.06),
    };
    Object.assign(azure.settings, quirks);
    this.story.push(`${this.kindName} ${JSON.stringify(quirks)}`);
    this.zones = this.kind.dense ? DENSE_ZONES : SPARSE_ZONES;
    this.source = this.kind.create(azure, this.#anySize(), folder);
    this.blob = azure.blob("backups", "disk.vhd");
  }

  async play() {
    for (let run = 0; run < RUNS; run++) {
      for (let edits = run === 0 ? 8 : this.random.below(6); edits > 0; edits--) this.#edit();
      await this.#meddle();
      await this.#run(this.random.weighted(MISHAPS));
      await this.#checkPoints();
    }
    await this.#finishCleanly();
  }

  #anySize() {
    const size = this.random.pick(this.zones) + this.random.below(2 * ZONE);
    return Math.max(512, size - (size % this.kind.unit));
  }

  #anyRange(size, unit) {
    const zone = this.random.pick(this.zones.filter((start) => start < size)) ?? 0;
    const offset = zone + this.random.below(Math.min(ZONE, size - zone));
    const start = Math.min(size, offset - (offset % unit));
    return [start, Math.min(size - start, unit * (1 + this.random.below((6 * KiB) / unit)))];
  }

  #edit() {
    const { source, random, kind } = this;
    const edit = random.weighted({ write: 24, clear: 10, resize: 4, regrow: 1, recreate: 1 });
    const size = source.size();
    const [offset, length] = this.#anyRange(size, kind.unit);
    const newSize = this.#anySize();
    this.story.push(`${edit} ${edit.startsWith("re") ? newSize : `${offset}+${length}`}`);
    if (edit === "write" && length > 0) source.write(offset, length, random.below(2 ** 30));
    if (edit === "clear" && length > 0) source.clear(offset, length);
    if (edit === "recreate") source.recreate();
    if (edit === "resize" || edit === "regrow") {
      source.resize(kind.growsOnly ? Math.max(size, newSize) : newSize);
      if (edit === "regrow" && newSize < size) source.resize(size);
    }
  }

  /** What other people do between runs. */
  async #meddle() {
    const { random, source, blob, azure } = this;
    azure.advanceClock(LEASE_GONE_MS);
    const deed = random.weighted({
      nothing: 8,
      write: 4,
      clear: 2,
      resize: 1,
      snapshot: 2,
      "delete source snapshot": 2,
      "delete backup snapshot": 1,
      prune: 1,
    });
    if (!blob.exists || deed === "nothing") return;
    this.story.push(`someone else: ${deed}`);
    const [offset, length] = this.#anyRange(blob.size, 512);
    if (deed === "write" && length > 0) blob.write(offset, noise(length, random.below(2 ** 30)));
    if (deed === "clear" && length > 0) blob.clear(offset, length);
    if (deed === "resize") blob.resize(offset);
    if (deed === "delete source snapshot") random.pick(source.ours())?.remove();
    if (deed === "snapshot") {
      const id = blob.snapshot();
      this.#foreign.push({ exists: () => blob.snapshots().some((snapshot) => snapshot.id === id) });
      if (source.foreignSnapshot) this.#foreign.push(source.foreignSnapshot());
    }
    if (deed === "delete backup snapshot") {
      const victim = random.pick(
        blob.snapshots().filter(({ metadata }) => metadata.azbackup_kind !== "backup"),
      );
      if (victim) blob.deleteSnapshot(victim.id);
    }
    if (deed === "prune") await prune(blob.url, { ...this.#options(), keep: { last: 1 } });
    this.#pointIds = pointsOf(blob).map(({ id }) => id);
  }

  #options(more = {}) {
    const env = { AZURE_STORAGE_CONNECTION_STRING: this.azure.connectionString };
    return { env, retryDelayMs: 0, ...more };
  }

  #backUp(more = {}) {
    const { random } = this;
    const { address, options } = this.source.locate({ again: more.again });
    const tuning = {
      mergeGap: random.pick([0, 0, 2 * KiB, 64 * KiB]),
      concurrency: random.pick([1, 1, 4]),
    };
    return backup(address, this.blob.url, this.#options({ ...options, ...tuning, ...more })).then(
      (result) => ({ result }),
      (error) => ({ error }),
    );
  }

  async #run(mishap) {
    const { random, azure, source } = this;
    // Counting only requests that change something puts the mishap among the ones that matter.
    let untilMishap = 1 + random.below(14);
    const killAfterInterrupt = random.chance(0.3) ? 1 + random.below(4) : Infinity;
    const faultRate = mishap === "none" ? 0 : mishap === "flaky" ? 0.15 : 0.04;
    const controller = new AbortController();
    const mode = random.weighted({ auto: 18, compare: 1, full: 1 });
    const outcomes = [];
    let dead = false;
    let paused;
    let disturbed = azure.lateRequests.length > 0;
    this.story.push(`run, ${mishap} at change ${untilMishap}, mode ${mode}`);

    const rival = async () => {
      if (mishap === "usurped") azure.advanceClock(LEASE_GONE_MS);
      for (let edits = 0; edits < 3; edits++) this.#edit();
      outcomes.push(await this.#backUp());
    };
    azure.intercept = async ({ method, operation, url }) => {
      source.observe();
      if (url.includes("sig=") && operation === "PutPage" && mishap === "written to")
        return undefined;
      if (dead) return { type: "reply", status: 400, code: "SenderIsDead" };
      const landing = random.chance(operation === "SnapshotBlob" ? 0.4 : 0.04);
      if (landing && azure.lateRequests.length > 0)
        azure.landLate(random.below(azure.lateRequests.length));
      if (random.chance(0.01) && source.foreignSnapshot) this.#edit();
      const step = ["GET", "HEAD"].includes(method) ? NaN : --untilMishap;
      // With nobody else about, a run must outlive its lease.
      if (step === 0 && mishap === "outage") azure.advanceClock(LEASE_GONE_MS);
      if (step === 0 && !["none", "flaky", "outage"].includes(mishap)) {
        disturbed = true;
        if (mishap === "written to") await (paused = this.#writeDuringOutage());
        if (mishap === "interrupted") controller.abort();
        if (mishap === "rival" || mishap === "usurped") await (paused = rival());
      }
      if (
        (mishap === "killed" && step === 0) ||
        (mishap === "interrupted" && step === -killAfterInterrupt)
      ) {
        dead = true;
        controller.abort();
        return { type: random.pick(["reset", "lose-reply", "late"]) };
      }
      const rate = /^(PutPage|ClearPages)/.test(operation) ? faultRate * 2 : faultRate;
      return random.chance(rate) ? random.pick(TRANSIENT_FAULTS) : undefined;
    };
    const budget = async (request) => (await paused, request());
    const verify = random.chance(0.05);
    outcomes.push(
      await this.#backUp({
        signal: controller.signal,
        budget,
        mode,
        verify,
        verifyShare: random.chance(0.1) ? 50 : undefined,
        again: random.chance(0.2),
      }),
    );
    await paused;
    source.observe();
    azure.intercept = () => source.observe();
    this.#checkOutcomes(outcomes, disturbed);
  }

  /** Over HTTP, so that the service sees a write to a blob whose lease has lapsed. */
  async #writeDuringOutage() {
    const { azure, blob, random } = this;
    azure.advanceClock(LEASE_GONE_MS);
    const [offset, length] = blob.exists ? this.#anyRange(blob.size, 512) : [];
    if (!length) return;
    const client = new PageBlobClient(blob.sasUrl(), undefined, { retryOptions: { maxTries: 1 } });
    // It is refused if a late request has just renewed the lease.
    await client.uploadPages(noise(length, random.below(2 ** 30)), offset, length).catch(() => {});
  }

  #checkOutcomes(outcomes, disturbed) {
    const ids = pointsOf(this.blob).map(({ id }) => id);
    for (const { result, error } of outcomes) {
      this.story.push(
        result
          ? `  committed ${result.point.id} (${result.mode})`
          : `  ${error.code}: ${error.message}`,
      );
      if (result) assert(ids.includes(result.point.id), "a run succeeded without its point");
      else assert(disturbed, "passing faults made a run fail");
      assert(!result?.verifiedShare?.differingBytes, "a run had to heal its own work");
      assert(!["INTERNAL", "VERIFY_MISMATCH"].includes(error?.code), "a run went wrong by itself");
    }
    assert(ids.length - this.#pointIds.length <= outcomes.length, "a point was doubled");
    assert(
      this.#pointIds.every((id) => ids.includes(id)),
      "an earlier point is gone",
    );
    this.#pointIds = ids;
  }

  async #checkPoints() {
    assert(
      this.#foreign.every(({ exists }) => exists()),
      "someone else's snapshot was deleted",
    );
    if (!this.blob.exists) return [];
    const { points } = await list(this.blob.url, this.#options());
    for (const point of points) {
      const state = this.source.stateNamed(point.sourceSnapshot);
      assert(state, `point ${point.id} names a state that never was`);
      assert(
        holds(point, this.blob.at(point.id), state, this.source.footer),
        `point ${point.id} is wrong`,
      );
    }
    return points;
  }

  /** However bad it has been, one plain run succeeds and leaves nothing lying about. */
  async #finishCleanly() {
    const { azure, source, blob, random } = this;
    azure.landLate();
    azure.advanceClock(LEASE_GONE_MS);
    // A dead run's commit may have landed just now, while its lease still held.
    this.#pointIds = (await this.#checkPoints()).map(({ id }) => id);
    this.story.push("a plain run");
    const before = source.now();
    const outcome = await this.#backUp();
    source.observe();
    this.#checkOutcomes([outcome], false);
    const points = await this.#checkPoints();
    const { point } = outcome.result;
    assert(
      holds(point, blob.at(point.id), before, source.footer),
      "the last point is not the present",
    );
    assert.equal(source.ours().length, source.foreignSnapshot ? 1 : 0, "source snapshots are left");
    assert.deepEqual(source.openGrants?.() ?? [], [], "access is left open");
    assert(
      blob.snapshots().every(({ metadata }) => metadata.azbackup_kind !== "checkpoint"),
      "a checkpoint is left",
    );
    assert.notEqual(blob.leaseState, "leased");
    if (random.chance(0.15)) await this.#rollBack(points);
  }

  async #rollBack(points) {
    const { azure, blob, random } = this;
    const target = azure.blob("backups", "restored.vhd");
    azure.intercept = () => {
      if (random.chance(0.1)) azure.landLate();
      return random.chance(0.1) ? random.pick(TRANSIENT_FAULTS) : undefined;
    };
    for (const { id } of [random.pick(points), random.pick(points)]) {
      this.story.push(`restore ${id}`);
      const options = this.#options({ point: id, overwrite: true });
      await restore(blob.url, target.url, options);
      azure.landLate();
      azure.advanceClock(LEASE_GONE_MS);
      assert(target.equals(blob.at(id)), "a restore is wrong");
    }
  }
}
