// A VM's folder as only its listings show it, so that a seed can play months in milliseconds.
import { applyPolicy } from "../../src/plan/retention.ts";
import { ABILITIES } from "../../src/stores/abilities.ts";
import { chooseUsableSet } from "../../src/stores/choose.ts";
import { reasonsToKeep } from "../../src/stores/keeping.ts";
import { inCommitOrder, standingsOf } from "../../src/stores/vault/standing.ts";
import { seeded } from "./random.ts";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const VM = "/subscriptions/1/resourcegroups/prod/providers/microsoft.compute/virtualmachines/web";
const FOLDER = "https://account.blob.core.windows.net/backups/web/";
const RUNS = 24;
const iso = (time) => new Date(time).toISOString();

/** An owner who backs up and prunes a changing VM, and mostly a thief who adds sets. */
export class SetsScenario {
  story = [];
  #now = Date.parse("2031-02-20T03:00Z");
  #serial = 0;
  /** The layers or page blob points of each backup, by its name. */
  #backups = new Map();
  #disks = ["os-1", "data-1"];
  #secrets = new Map();
  #truths = [];
  #forgeries = [];
  /** How often the set's secret has changed, and how often with the OS disk. */
  #era = 0;
  #newOsDisks = 0;

  constructor(seed) {
    this.random = seeded(seed);
    const { pick, chance } = this.random;
    this.hasThief = chance(0.8);
    this.policy = pick([
      { last: 1 },
      { last: 12 },
      { daily: 7 },
      { daily: 2, monthly: 2 },
      { weekly: 4, monthly: 12 },
      { withinMs: 10 * DAY },
    ]);
    this.story.push(JSON.stringify(this.policy));
  }

  async play() {
    const { chance, pick, below } = this.random;
    this.#backUp(false);
    for (let run = 0; run < RUNS; run++) {
      const due = this.#now + pick([1, 1, 1, 2, 7, 12]) * DAY;
      for (let acts = this.hasThief && chance(0.4) ? 1 + below(3) : 0; acts > 0; acts--) {
        this.#now += pick([0, 1000, MINUTE, Math.floor((due - this.#now) / 2)]);
        this.#forge();
      }
      if (chance(0.3)) this.#prune();
      this.#now = due;
      if (chance(0.15)) this.#changeVm();
      const fails = chance(0.1);
      this.#backUp(fails);
      if (chance(0.7)) this.#prune();
      if (!fails) this.#restore();
    }
  }

  #say(text) {
    this.story.push(`${iso(this.#now)} ${text}`);
  }

  #fresh(word) {
    return `${word}-${++this.#serial + 1}`;
  }

  #changeVm() {
    const change = this.random.pick(["attach", "detach", "lose snapshots", "swap OS", "rebuild"]);
    const [os, ...data] = this.#disks;
    if (change === "attach") this.#disks.push(this.#fresh("data"));
    if (change === "detach") this.#disks = [os, ...data.slice(1)];
    if (change === "lose snapshots") this.#secrets.clear();
    if (change === "swap OS") this.#disks = [this.#fresh("os"), ...data];
    if (change === "rebuild") this.#disks = [this.#fresh("os"), this.#fresh("data")];
    if (this.#disks[0] !== os) this.#newOsDisks++;
    if (!this.#secrets.has(this.#disks[0])) this.#era++;
    this.#say(change);
  }

  #newSet(disks) {
    const id = `${(0xa0000000 + ++this.#serial).toString(16)}-0000`;
    return { id, disks, vm: VM };
  }

  #backUp(fails) {
    const [time, set] = [this.#now, this.#newSet(this.#disks.length)];
    this.#now += this.random.pick([0, MINUTE, MINUTE, 3 * HOUR]);
    const failed = fails ? this.random.pick(this.#disks.slice(1)) : undefined;
    const names = this.#disks.filter((name) => name !== failed);
    const points = names.map((name) => {
      if (!this.#secrets.has(name))
        this.#secrets.set(name, { sealer: this.#fresh("key"), since: this.#now });
      const setSealer = this.#secrets.get(this.#disks[0]).sealer;
      const lun = this.#disks.indexOf(name) - 1;
      return this.#add(`${name}.vault`, { set, time, lun, setSealer, ...this.#secrets.get(name) });
    });
    this.#truths.push({ set, time, points, whole: !failed, era: this.#era });
    this.#say(`backup ${set.id} of ${names}`);
  }

  #forge() {
    const { chance, pick } = this.random;
    const victim = pick(this.#truths.slice(-pick([1, RUNS])));
    const key = pick([undefined, "thief-a", "thief-a", "thief-b"]);
    const own = ["evil.vault", "zzz.vault", `${this.#fresh("evil")}.vhd`];
    const places = () => pick([own, [...this.#backups.keys()].filter((one) => /vault/.test(one))]);
    const names = [...new Set([pick(places()), ...(chance(0.3) ? [pick(places())] : [])])];
    const set = chance(0.3)
      ? { ...victim.set, disks: pick([victim.set.disks, names.length]) }
      : this.#newSet(pick([names.length, names.length, 3]));
    const ago = pick([0, 0, 0, 30 * MINUTE, 2 * DAY, 40 * DAY, this.#now - victim.time]);
    const claims = {
      set,
      time: this.#now - ago,
      sealer: key,
      setSealer: chance(0.7) ? key : undefined,
      since: pick([0, this.#now]),
      origin: chance(0.2)
        ? { order: 0, before: pick([undefined, 1]), behind: chance(0.5) }
        : undefined,
      // A lock, a snapshot or a lease can keep a file from every prune.
      isHeld: chance(0.3),
    };
    const points = names.map((name, index) => this.#add(name, { ...claims, lun: index - 1 }));
    this.#forgeries.push({ ...claims, points, names, era: this.#era, run: this.#truths.length });
    this.#say(`forge in ${names}: ${JSON.stringify({ ...claims, time: iso(claims.time) })}`);
  }

  #add(name, { set, time, lun, sealer, setSealer, since, origin, isHeld }) {
    if (!this.#backups.has(name)) this.#backups.set(name, []);
    const held = this.#backups.get(name);
    const number = ++this.#serial;
    const point = {
      id: iso(this.#now).replace("Z", `${String(number).padStart(4, "0")}Z`),
      time: iso(this.#now),
      snapshotTime: iso(time),
      source: name,
      damaged: false,
      set,
      disk: { name, lun: lun < 0 ? undefined : lun },
      layer: name.endsWith(".vault") ? `${number}.qcow2` : undefined,
    };
    const record = { point, sealedSince: iso(since || 1), origin, copiedAt: origin && point.time };
    const written = new Date(this.#now - (this.#now % 1000));
    const copier = origin && sealer && "thief";
    held.push({ point, isHeld, layer: { number, record, written, sealer, setSealer, copier } });
    return point;
  }

  #catalogs(session = { now: () => this.#now }) {
    return [...this.#backups.keys()].sort().map((name) => {
      const isVault = name.endsWith(".vault");
      const claims = isVault ? inCommitOrder(this.#backups.get(name)) : this.#backups.get(name);
      const standings = isVault ? standingsOf(claims) : undefined;
      const abilities = isVault ? ABILITIES.vault : ABILITIES.pageBlob;
      return {
        store: { url: FOLDER + name, abilities, session },
        points: claims.map(({ point }) => point),
        standingOf: (point) =>
          standings?.get(point) ?? {
            order: Date.parse(point.snapshotTime),
            arrival: Date.parse(point.id),
          },
      };
    });
  }

  #prune() {
    const { reasons } = reasonsToKeep(this.#catalogs(), this.policy);
    for (const [name, held] of this.#backups)
      this.#backups.set(
        name,
        held.filter(({ point, isHeld }) => isHeld || reasons.get(point)?.length),
      );
    const left = new Set([...this.#backups.values()].flat().map(({ point }) => point));
    const whole = this.#truths.filter(({ whole }) => whole);
    const wanted = applyPolicy(
      whole.map(({ time }) => time),
      this.policy,
      (index) => index,
    );
    this.#say(`prune leaves ${[...new Set([...left].map(({ set }) => set.id.slice(5, 8)))]}`);
    for (const [index, { set, points, era }] of whole.entries()) {
      const isLost = wanted[index].length > 0 && !points.every((point) => left.has(point));
      if (isLost && !this.#forgeries.some((one) => one.era >= era && this.#endedAnEra(one)))
        throw new Error(`The set ${set.id} was pruned, though it is ${wanted[index]}.`);
    }
  }

  /** Nothing tells such a forgery from a run with a secret that was lost at once. */
  #endedAnEra({ era, run }) {
    return (this.#truths[run]?.era ?? era) !== era;
  }

  #restore() {
    const newest = this.#truths.at(-1);
    const forged = this.#forgeries.slice(-6).flatMap(({ set, time }) => [set.id, iso(time + 1000)]);
    for (const point of [undefined, this.random.pick(this.#truths).set.id, ...forged]) {
      const { members, warnings } = this.#choose(point);
      const forgery = this.#forgeries.find(({ points }) =>
        members.some((member) => points.includes(member.point)),
      );
      const isInTodaysOs = forgery?.names[0] === `${this.#disks[0]}.vault`;
      if (forgery && warnings.length === 0 && !(isInTodaysOs && this.#endedAnEra(forgery)))
        throw new Error(`"${point}" gives the forged set ${forgery.set.id}, with no warning.`);
      if (!point && !members.every((member) => newest.points.includes(member.point)))
        if (warnings.length === 0) throw new Error("The latest is not the newest set.");
      if (!this.hasThief && this.#newOsDisks === 0 && warnings.includes("SET_IN_DOUBT"))
        throw new Error(`"${point}" raises a false alarm.`);
    }
  }

  #choose(point) {
    const warnings = [];
    const session = {
      warn: (code) => code !== "SET_INCOMPLETE" && warnings.push(code),
      warnOfAll: (all) => warnings.push(...all.map(({ code }) => code)),
      notice() {},
      now: () => this.#now,
    };
    try {
      return { ...chooseUsableSet(session, this.#catalogs(session), { point }), warnings };
    } catch (error) {
      if (!error.hint) throw error;
      return { members: [], warnings: [error.code] };
    }
  }
}
