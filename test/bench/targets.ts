import { GiB } from "./disks.ts";
import { STANDARD } from "./workloads.ts";

const s = (seconds) => `${seconds.toFixed(seconds < 10 ? 2 : 1)} s`;
const times = (ratio) => `${ratio.toFixed(ratio < 10 ? 2 : 0)}×`;
const percent = (share) => `${(100 * share).toFixed(1)}%`;
const mib = (amount) => `${amount.toFixed(0)} MiB`;

/** Each target as [what, goal, measured, met]. One whose rows were not run is left out. */
export function judge(results, help) {
  const missing = new Error("not run");
  const find = (workload, contender = "azbackup", profile = "standard") => {
    const found = results.find(
      (row) =>
        row.workload.startsWith(workload) && row.contender === contender && row.profile === profile,
    );
    if (!found) throw missing;
    return found;
  };
  const againstAzCopy = (name, ours, theirs) => () => {
    const [a, b] = [find(...ours), find(...theirs)];
    const met = a.seconds <= b.seconds && a.peakMiB < 300;
    return [
      name,
      "no slower than AzCopy, under 300 MiB",
      `${s(a.seconds)} to ${s(b.seconds)}, ${mib(a.peakMiB)}`,
      met,
    ];
  };
  const targets = [
    () => {
      const [ours, theirs] = [find("First copy, dense"), find("First copy, dense", "AzCopy")];
      const share = GiB / ours.seconds / STANDARD.bytesPerSecond;
      const measured = `${percent(share)}; ${s(ours.seconds)} to ${s(theirs.seconds)}`;
      return [
        "First copy of 1 GiB",
        "95% of the limit, no slower than AzCopy",
        measured,
        share >= 0.95 && ours.seconds <= theirs.seconds,
      ];
    },
    ...["Clustered changes", "Scattered 4 KiB writes", "Large clears", "No change"].map(
      (workload) => () => {
        const { seconds, planSeconds } = find(workload);
        const allowed = 1.15 * planSeconds + 0.5;
        return [
          workload,
          `1.15 × its plan + 0.5 s = ${s(allowed)}`,
          s(seconds),
          seconds <= allowed,
        ];
      },
    ),
    () => {
      const { seconds, bytes, changedBytes } = find("Clustered");
      const [faster, copied] = [
        (16 * GiB) / STANDARD.bytesPerSecond / seconds,
        bytes / changedBytes,
      ];
      const goal = "70× faster than a full copy, at most 2× the changed bytes";
      return [
        "16 GiB, 0.8% changed",
        goal,
        `${times(faster)} faster, ${times(copied)} the bytes`,
        faster >= 70 && copied <= 2,
      ];
    },
    () => {
      const ours = results.filter(({ contender }) => !/^(AzCopy|loop)/.test(contender));
      if (ours.length === 0) throw missing;
      const worst = Math.max(...ours.map(({ refused, requests }) => refused / requests));
      return [
        "Requests that get 503",
        "under 2% in every row",
        `at most ${percent(worst)}`,
        worst < 0.02,
      ];
    },
    () => [
      "No change on 1 TiB",
      "at most 25 requests",
      `${find("No change").requests}`,
      find("No change").requests <= 25,
    ],
    ...["diff", "azbackup"].map((who) => () => {
      const [large, small] = [
        find("8 TiB, 1,000,000", who, "unlimited"),
        find("8 TiB, 100,000", who, "unlimited"),
      ];
      const ratio = large.seconds / small.seconds;
      const name = `\`${who === "diff" ? who : "backup"}\` of 1,000,000 ranges`;
      return [
        name,
        "under 200 MiB, at most 10× the time of 100,000",
        `${mib(large.peakMiB)}, ${times(ratio)}`,
        large.peakMiB < 200 && ratio <= 10,
      ];
    }),
    () => {
      const { peakMiB, requests, seconds } = find("200 disks", "run", "unlimited");
      const rate = Math.round(requests / seconds);
      return [
        "200 disks in one `run`",
        "under 400 MiB, 2,500 requests/s",
        `${mib(peakMiB)}, ${rate.toLocaleString("en-US")}/s`,
        peakMiB < 400 && rate >= 2500,
      ];
    },
    ...["standard", "unlimited"].flatMap((profile) => [
      againstAzCopy(
        `Relay, ${profile}`,
        ["Relay", "azbackup", profile],
        ["Relay", "AzCopy via file", profile],
      ),
      againstAzCopy(
        `Restore to a file, ${profile}`,
        ["Restore to a file", "restore to file", profile],
        ["Restore to a file", "AzCopy to file", profile],
      ),
    ]),
    () => {
      const ratio = help.ours.seconds / help.node.seconds;
      return [
        "`--help`",
        "at most 2× `node -e 0`",
        `${times(ratio)} (${(1000 * help.ours.seconds).toFixed(0)} ms)`,
        ratio <= 2,
      ];
    },
  ];
  return targets.flatMap((target) => {
    try {
      return [target()];
    } catch (error) {
      if (error === missing) return [];
      throw error;
    }
  });
}
