import {
  BACKUP,
  choice,
  CONNECTION,
  flag,
  FLEET,
  LOCK,
  MONITORING,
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
import type { Terminal } from "./terminal.ts";

export interface CommandSpec {
  usage: string;
  summary: string;
  /** By the heading that they stand under in the help. */
  settings: Record<string, Settings>;
  examples: string[];
  /** Loaded only when it runs, so that --help stays quick. */
  load: () => Promise<{ run(args: string[], values: object, terminal: Terminal): Promise<number> }>;
}

const DIFF = {
  from: text("snapshot", "the earlier state: a snapshot's id, or the previous export's URL"),
  to: text("snapshot", "the later state (default: the source as it is now)"),
  ranges: flag("print every range: kind, start, end (exclusive) and length"),
  "exit-code": flag("exit with 4 if anything has changed"),
  "take-snapshot": flag("allow a temporary snapshot of a managed disk"),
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
export type BackupValues = Values<typeof DRY_RUN & typeof MONITORING>;
export type RestoreValues = Values<typeof RESTORE & typeof NEW_DISK>;
export type VerifyValues = Values<typeof VERIFY>;
export type CopyValues = Values<typeof COPY>;
export type CheckValues = Values<typeof CHECK>;
export type RunValues = Values<typeof RUN & typeof MONITORING>;
export type EmulatorValues = Values<typeof EMULATOR>;

export const COMMANDS: CommandSpec[] = [
  {
    usage: "backup <source> <backup>",
    summary: "make a restore point, copying only what has changed",
    settings: {
      Options: { ...BACKUP, ...DRY_RUN, ...SOURCE, ...SPEED },
      "A vault": VAULT,
      "Pruning after success": { ...RETENTION, ...SKIP_PRUNE },
      Monitoring: MONITORING,
      Connection: CONNECTION,
    },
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
    examples: [
      'restore "$BACKUP" disk.vhd --point "2026-12-01 03:00"',
      'restore "$BACKUP" "$NEW_DISK_ID" --location northeurope',
      'restore "$VM_PREFIX/" /subscriptions/$SUB/resourceGroups/recovery',
    ],
    load: () => import("./commands/restore.ts"),
  },
  {
    usage: "verify <source|vault> [backup]",
    summary: "check the latest point against its source, or a vault by itself",
    settings: {
      Options: { ...VERIFY, ...STORE, ...LOCK, "source-type": SOURCE["source-type"], ...SPEED },
      Connection: CONNECTION,
    },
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
    examples: ['prune "$BACKUP" --keep-daily 14 --keep-monthly 12 --dry-run'],
    load: () => import("./commands/prune.ts"),
  },
  {
    usage: "check <backup>",
    summary: "exit with 4 if a backup, or any under a prefix, is stale or damaged",
    settings: { Options: CHECK, Connection: CONNECTION },
    examples: ["check https://acct.blob.core.windows.net/backups/ --max-age 26h --quiet"],
    load: () => import("./commands/check.ts"),
  },
  {
    usage: "run <jobs.yaml>",
    summary: "run the backups of a job file side by side",
    settings: { Options: RUN, Monitoring: MONITORING },
    examples: ["run /etc/azbackup/jobs.yaml --quiet", "run jobs.yaml --shard 2/3"],
    load: () => import("./commands/run.ts"),
  },
  {
    usage: "doctor <source> <backup>",
    summary: "try each thing that a backup needs, and name what is missing",
    settings: {
      Options: { "source-type": SOURCE["source-type"], ...STORE, ...SNAPSHOTS },
      Connection: CONNECTION,
    },
    examples: ['doctor "$DISK_ID" "$BACKUP"'],
    load: () => import("./commands/doctor.ts"),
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
