import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

/** A process that is stuck in the kernel dies only when it returns, and then runs no further. */
const LONGEST_WAIT_MS = 2000;

/**
 * Kills a process that leads its own session, and all that it started. `mark` is an entry of its
 * environment, by which Linux shows even those that have left the session and lost their parent.
 * Resolves to whether all have ended; another user's, as under sudo, may not.
 */
export async function killTree(root: number, mark: string): Promise<boolean> {
  if (process.platform === "win32") {
    return spawnSync("taskkill", ["/pid", `${root}`, "/t", "/f"]).status === 0;
  }
  const deadline = performance.now() + LONGEST_WAIT_MS;
  // Found before any is killed, since an orphan no longer shows whose child it was.
  for (let alive = descendants([root], mark); ; alive = descendants([root, ...alive], mark)) {
    for (const pid of [-root, ...alive]) kill(pid);
    if (alive.length === 0 || performance.now() > deadline) return alive.length === 0;
    await sleep(10);
  }
}

function kill(pid: number): void {
  try {
    process.kill(pid, "SIGKILL");
  } catch {
    // It has ended already, or is not ours to end.
  }
}

function descendants(known: number[], mark: string): number[] {
  const all = process.platform === "linux" ? fromProc(mark) : fromPs();
  const family = new Set(known);
  for (let size = 0; size < family.size;) {
    size = family.size;
    for (const { pid, links, marked } of all) {
      if (marked || links.some((link) => family.has(link))) family.add(pid);
    }
  }
  return all.filter(({ pid, state }) => family.has(pid) && state !== "Z").map(({ pid }) => pid);
}

interface Running {
  pid: number;
  state: string;
  /** Its parent, its group and its session. */
  links: number[];
  marked: boolean;
}

function fromProc(mark: string): Running[] {
  const read = (pid: string, file: string) => {
    try {
      return readFileSync(`/proc/${pid}/${file}`, "latin1");
    } catch {
      return "";
    }
  };
  return readdirSync("/proc").flatMap((pid) => {
    const stat = /^\d+$/.test(pid) ? read(pid, "stat") : "";
    if (!stat) return [];
    // The name before these fields is in brackets, and may hold spaces.
    const [state = "", ...links] = stat.slice(stat.lastIndexOf(")") + 2).split(" ", 4);
    const marked = read(pid, "environ").split("\0").includes(mark);
    return { pid: Number(pid), state, links: links.map(Number), marked };
  });
}

function fromPs(): Running[] {
  const { stdout } = spawnSync("ps", ["-A", "-o", "pid=,state=,ppid=,pgid="], { encoding: "utf8" });
  return (stdout?.match(/\S.*/g) ?? []).map((line) => {
    const [pid, state = "", ...links] = line.trim().split(/\s+/);
    return { pid: Number(pid), state: state.charAt(0), links: links.map(Number), marked: false };
  });
}
