import {
  BACKUP,
  choice,
  CONNECTION,
  flag,
  FLEET,
  LOCK,
  MONITORING,
  PIN,
  PLANNING,
  RETENTION,
  SKIP_PRUNE,
  SNAPSHOTS,
  SOURCE,
  SPEED,
  STORE,
  TAGS,
  text,
  TRANSPORT,
  valued,
  VAULT,
  type Settings,
  type Values,
} from "../jobs/settings.ts";
import { FORMATS } from "../options.ts";
import { parseCount, parseDuration, parsePercent } from "../plan/quantities.ts";
import type { Catalog } from "../stores/store.ts";
import { BROWSE_COMMANDS } from "./browse-commands.ts";
import type { Terminal } from "./terminal.ts";

/** What `--job` stands for in a command. */
export interface JobUse {
  /** Its leading arguments. With none, the command is given the job file. */
  operands: ("source" | "backup")[];
  /** Whether it also takes a whole job file. */
  wholeFile?: boolean;
  /** Whether a selector's disks must be named one by one, although it takes no source. */
  oneSource?: boolean;
  /** Options that mean something else here than in a job. */
  ignores?: string[];
}

/** What `--job` adds for a command that deletes. */
export interface JobScope {
  onlyVm?: string;
  onlyBackups?: (catalog: Catalog) => boolean;
}

export interface CommandSpec {
  usage: string;
  summary: string;
  /** By the heading that they stand under in the help. */
  settings: Record<string, Settings>;
  job?: JobUse;
  examples: string[];
  /** Loaded only when it runs, so that --help stays quick. */
  load: () => Promise<{ run(args: string[], values: object, terminal: Terminal): Promise<number> }>;
}

export const JOB_NAME = {
  job: text("name", "take the source, the backup and the options from this job"),
  "job-file": text("path", "the file that has it (default: $AZBACKUP_JOB_FILE)"),
};
const PAIR: JobUse = { operands: ["source", "backup"] };
const ITS_BACKUP: JobUse = { operands: ["backup"] };
const ITS_FILE: JobUse = { operands: [], wholeFile: true };

const TAKE_SNAPSHOT = { "take-snapshot": flag("allow a temporary snapshot of a managed disk") };
const PRICES = { prices: text("file", "prices to estimate with, in place of the built-in ones") };
const DIFF = {
  from: text("snapshot", "the earlier state: a snapshot's id, or the previous export's URL"),
  to: text("snapshot", "the later state (default: the source as it is now)"),
  ranges: flag("print every range: kind, start, end (exclusive) and length"),
  "exit-code": flag("exit with 4 if anything has changed"),
  ...TAKE_SNAPSHOT,
  ...STORE,
  ...SNAPSHOTS,
  ...PLANNING,
};
const DRY_RUN = { "dry-run": flag("show what would be done, and change nothing") };
const RESTORE = {
  point: text("id|time", "a point's or set's id, or the last snapshot by a time (default: latest)"),
  vm: text("name", "which VM to restore, where several share a container"),
  "allow-damaged": flag("restore a point even though verify has found it wrong"),
  overwrite: flag("replace what an existing blob or file holds"),
  "in-place": flag("with --overwrite: update a local image, downloading only what differs"),
  format: choice("format", "strip or add the fixed-VHD footer", FORMATS),
  ...TRANSPORT,
  ...DRY_RUN,
  ...PRICES,
};
const NEW_DISK = {
  location: text("region", "where to create it (default: where the original was)"),
  sku: text("name", "like Premium_LRS (default: the original's)"),
  zone: text("n|original", "its availability zone (default: none, unless its SKU needs one)"),
  "disk-encryption-set": text("id|original", "the set that holds its key (default: none)"),
  ...TAGS,
  "name-prefix": text("text", "put before the name of each disk of a VM"),
};
const VERIFY = {
  sample: valued("percent", "check only this share of the disk", parsePercent),
  point: text("id|time", "of a vault, check only the layers that this point needs"),
};
const COPY = { point: text("id|time", "copy only this point or set") };
const CHECK = {
  "max-age": valued("duration", "how old the newest point may be (required)", parseDuration),
  "require-all": flag("with a job file, also fail for disks that no job covers"),
  html: text("file", "also write a page to mail or keep"),
};
const FORGET = {
  point: text("id", "the point or set to delete"),
  all: flag("delete the whole backup, or every one under a prefix"),
  source: text("source", "with --all: delete the backup's snapshots of this source too"),
  yes: flag("do not ask"),
  ...DRY_RUN,
};
const RUN = {
  only: valued("name", "run only this job; may be repeated", (name) => [name]),
  shard: text("i/n", "run only the jobs whose name hashes to shard i of n"),
  "dry-run": flag("check the file and list the jobs, without running them"),
  ...FLEET,
};
const port = (help: string) => valued("n", help, (given) => parseCount(given, 0));
const EMULATOR = {
  port: port("for blobs; 0 picks a free one (default: 10000)"),
  "files-port": port("for Azure Files (default: a free one)"),
};

export type DiffValues = Values<typeof DIFF>;
export type BackupValues = Values<
  typeof DRY_RUN & typeof MONITORING & typeof TAKE_SNAPSHOT & typeof JOB_NAME
>;
export type RestoreValues = Values<typeof RESTORE & typeof NEW_DISK>;
export type VerifyValues = Values<typeof VERIFY>;
export type CopyValues = Values<typeof COPY>;
/** `--job` narrows a job file, as `run --only` does. */
export type FileValues = Pick<Values<typeof RUN>, "only">;
export type CheckValues = Values<typeof CHECK> & FileValues;
export type StatsValues = Values<typeof PRICES> & FileValues;
export type ForgetValues = Values<typeof FORGET>;
export type RunValues = Values<typeof RUN & typeof MONITORING>;
export type EmulatorValues = Values<typeof EMULATOR>;

export const COMMANDS: CommandSpec[] = [
  {
    usage: "backup <source> <backup>",
    summary: "make a restore point, copying only what has changed",
    settings: {
      Options: { ...BACKUP, ...PIN, ...DRY_RUN, ...TAKE_SNAPSHOT, ...SOURCE, ...SPEED },
      "A vault": VAULT,
      "Pruning after success": { ...RETENTION, ...SKIP_PRUNE },
      Monitoring: MONITORING,
      Connection: CONNECTION,
    },
    job: PAIR,
    examples: [
      'backup "$DISK_ID" https://acct.blob.core.windows.net/backups/web.vhd',
      'backup "$VM_ID" https://acct.blob.core.windows.net/backups/web/',
      'backup disk.img "$BACKUP" --verify --keep-daily 14 --quiet',
      'backup "$DISK_ID" "$CONTAINER/web.vault" --keep-monthly 12 --immutable-for 30d',
    ],
    load: () => import("./commands/backup.ts"),
  },
  {
    usage: "diff <source> [backup]",
    summary: "show what has changed, and what a backup would copy",
    settings: { Options: { ...DIFF, ...SOURCE, ...SPEED }, Connection: CONNECTION },
    job: PAIR,
    examples: [
      'diff "$SOURCE" "$BACKUP"',
      'diff "$SOURCE" --from 2026-12-01T03:00:00.1234567Z --ranges',
      'diff "$DISK_ID" "$BACKUP" --take-snapshot',
    ],
    load: () => import("./commands/diff.ts"),
  },
  {
    usage: "list <backup>",
    summary: "list the restore points of a backup, or of all under a prefix",
    settings: { Connection: CONNECTION },
    job: ITS_BACKUP,
    examples: ['list "$BACKUP"', "list https://acct.blob.core.windows.net/backups/ --json"],
    load: () => import("./commands/list.ts"),
  },
  {
    usage: "restore <backup> <target>",
    summary: "restore to a new managed disk, a page blob, a file or - (stdout)",
    settings: {
      Options: { ...RESTORE, ...SPEED },
      "A new managed disk": NEW_DISK,
      Connection: CONNECTION,
    },
    job: { ...ITS_BACKUP, oneSource: true },
    examples: [
      'restore "$BACKUP" disk.vhd --point "2026-12-01 03:00"',
      'restore "$BACKUP" "$NEW_DISK_ID" --location northeurope',
      'restore "$VM_PREFIX/" /subscriptions/$SUB/resourceGroups/recovery',
    ],
    load: () => import("./commands/restore.ts"),
  },
  ...BROWSE_COMMANDS,
  {
    usage: "verify <source|vault> [backup]",
    summary: "check the latest point against its source, or a vault by itself",
    settings: {
      Options: { ...VERIFY, ...STORE, ...LOCK, "source-type": SOURCE["source-type"], ...SPEED },
      Connection: CONNECTION,
    },
    job: PAIR,
    examples: ['verify "$SOURCE" "$BACKUP" --sample 5%', 'verify "$VAULT"'],
    load: () => import("./commands/verify.ts"),
  },
  {
    usage: "copy <backup> <second>",
    summary: "bring over the points that a second backup lacks",
    settings: {
      Options: {
        ...COPY,
        ...STORE,
        "new-source": PLANNING["new-source"],
        ...TRANSPORT,
        ...LOCK,
        ...SPEED,
      },
      "A vault": VAULT,
      Connection: CONNECTION,
    },
    job: { ...ITS_BACKUP, ignores: ["store", "new-source", ...Object.keys(VAULT)] },
    examples: [
      'copy "$BACKUP" /mnt/offsite/web.vault',
      'copy "$VM_PREFIX/" "$OTHER/web/" --store vault',
    ],
    load: () => import("./commands/copy.ts"),
  },
  {
    usage: "prune <backup>",
    summary: "delete the points that no rule keeps",
    settings: { Options: { ...RETENTION, ...DRY_RUN, ...LOCK }, Connection: CONNECTION },
    job: ITS_BACKUP,
    examples: ['prune "$BACKUP" --keep-daily 14 --keep-monthly 12 --dry-run'],
    load: () => import("./commands/prune.ts"),
  },
  {
    usage: "forget <backup>",
    summary: "delete one point or set, or a whole backup",
    settings: {
      Options: {
        ...FORGET,
        ...LOCK,
        "source-type": SOURCE["source-type"],
        "snapshot-group": SNAPSHOTS["snapshot-group"],
      },
      Connection: CONNECTION,
    },
    job: { ...ITS_BACKUP, oneSource: true },
    examples: ['forget "$BACKUP" --point 2026-12-01T03:00:04.1180000Z', "forget --job web --all"],
    load: () => import("./commands/forget.ts"),
  },
  {
    usage: "stats <backup|jobs.yaml>",
    summary: "show what is stored, and about what it costs",
    settings: { Options: PRICES, Connection: CONNECTION },
    job: ITS_FILE,
    examples: ['stats "$BACKUP"', "stats jobs.yaml --prices prices.yaml"],
    load: () => import("./commands/stats.ts"),
  },
  {
    usage: "check <backup|jobs.yaml>",
    summary: "exit with 4 if a backup is missing, stale or damaged",
    settings: { Options: CHECK, Connection: CONNECTION },
    job: ITS_FILE,
    examples: [
      "check https://acct.blob.core.windows.net/backups/ --max-age 26h --quiet",
      "check jobs.yaml --max-age 26h --html report.html",
    ],
    load: () => import("./commands/check.ts"),
  },
  {
    usage: "run <jobs.yaml>",
    summary: "run the backups of a job file side by side",
    settings: { Options: RUN, Monitoring: MONITORING },
    job: ITS_FILE,
    examples: ["run /etc/azbackup/jobs.yaml --quiet", "run jobs.yaml --shard 2/3"],
    load: () => import("./commands/run.ts"),
  },
  {
    usage: "doctor <source|jobs.yaml> [backup]",
    summary: "try each thing that a backup needs, and name what is missing",
    settings: {
      Options: { "source-type": SOURCE["source-type"], ...STORE, ...SNAPSHOTS },
      Connection: CONNECTION,
    },
    job: { ...PAIR, wholeFile: true },
    examples: ['doctor "$DISK_ID" "$BACKUP"', "doctor jobs.yaml"],
    load: () => import("./commands/doctor.ts"),
  },
  {
    usage: "completion <shell>",
    summary: "print completions for bash, zsh, fish or powershell",
    settings: {},
    examples: ["completion bash > ~/.local/share/bash-completion/completions/azbackup"],
    load: () => import("./commands/completion.ts"),
  },
  {
    usage: "demo [image]",
    summary: "see it work against the built-in emulator, with no account",
    settings: {},
    examples: ["demo", "demo my-disk.img"],
    load: () => import("./commands/demo.ts"),
  },
  {
    usage: "emulator",
    summary: "serve an in-memory emulator of Azure Storage on loopback",
    settings: { Options: EMULATOR },
    examples: ["emulator --port 10000"],
    load: () => import("./commands/emulator.ts"),
  },
];
