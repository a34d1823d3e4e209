import { createRequire } from "node:module";
import { Command, CommanderError, Option } from "commander";
import { AzbackupError, toAzbackupError, usageError } from "../errors.ts";
import type { Setting } from "../jobs/settings.ts";
import { emptyValue } from "../options.ts";
import { withoutPaths } from "../secrets.ts";
import { COMMANDS, type CommandSpec } from "./catalogue.ts";
import { EXIT, exitCodeFor, isAnswer } from "./exit-codes.ts";
import type { Io } from "./io.ts";
import { LostOutput } from "./lost-output.ts";

const EPILOGUE = `
A <source> is the resource id of a managed disk, snapshot or VM; the URL of a disk export, a blob
or an Azure Files file; or a local image or device. A <backup> is the URL of a page blob or, if it
ends in .vault, a vault in a container or on this machine. The first run creates it. Put URLs in
quotes.

Credentials, for each side: a SAS in the URL; AZBACKUP_SOURCE_SAS or AZBACKUP_BACKUP_SAS;
AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT and _KEY; else Microsoft Entra.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 some jobs failed, 4 the answer is no, 10 no such
backup or point, 11 held by another run, 12 not allowed, 130 and 143 interrupted.

Examples:
  azbackup demo
  azbackup backup "$DISK_ID" https://acct.blob.core.windows.net/backups/web.vhd
  azbackup help restore`;

/** Runs one command line, and returns its exit code once all that it printed has arrived. */
export async function main(argv: string[], io: Io): Promise<number> {
  const lostOutput = new LostOutput(io);
  const exitCode = await perform(argv, io);
  const loss = await lostOutput.find();
  if (!loss || !isAnswer(exitCode)) return exitCode;
  const { Terminal } = await import("./terminal.ts");
  new Terminal(io, {}).complain(loss);
  await lostOutput.find();
  return EXIT.failed;
}

async function perform(argv: string[], io: Io): Promise<number> {
  let chosen: { spec: CommandSpec; command: Command } | undefined;
  const program = buildProgram(io, (spec, command) => (chosen = { spec, command }));
  let problem: unknown;
  try {
    refuseStrayVersionFlag(argv);
    program.parse(argv, { from: "user" });
  } catch (error) {
    if (error instanceof CommanderError && error.exitCode === 0) return EXIT.done;
    problem = error instanceof CommanderError ? explainUsage(error, argv) : error;
  }

  const { Terminal } = await import("./terminal.ts");
  const terminal = new Terminal(io, { ...program.opts(), json: argv.includes("--json") });
  terminal.secrets.learnFrom(...argv);
  try {
    if (!chosen) throw problem;
    const { spec, command } = chosen;
    // A backup refuses them itself, so that its monitors hear of it.
    if (command.name() !== "backup") refuseEmptyArguments(command);
    const values = Object.fromEntries(
      command.options.map((option) => [
        option.name(),
        command.getOptionValue(option.attributeName()),
      ]),
    );
    const module = await spec.load();
    return await module.run(command.args, values, terminal);
  } catch (thrown) {
    const error = toAzbackupError(thrown);
    terminal.fail(error);
    return exitCodeFor(error.code, io.signal);
  } finally {
    terminal.endProgress();
  }
}

function buildProgram(io: Io, choose: (spec: CommandSpec, command: Command) => void): Command {
  const { version } = createRequire(import.meta.url)("../../package.json") as { version: string };
  const program = new Command("azbackup")
    .description("Incremental, server-side backup of Azure VM disks.")
    .version(version)
    .option("--json", "print one JSON document on stdout")
    .option("-q, --quiet", "print nothing when all is well")
    .option("-v, --verbose", "log every request, without secrets")
    .exitOverride()
    .configureHelp({ showGlobalOptions: true, subcommandTerm: (command) => usageOf(command) })
    .configureOutput({
      writeOut: (text) => io.stdout.write(text),
      writeErr: (text) => io.stderr.write(text),
      getOutHelpWidth: () => io.stdout.columns ?? 100,
      outputError: () => {},
    })
    .addHelpText("after", EPILOGUE);

  for (const spec of COMMANDS) {
    const examples = spec.examples.map((example) => `  azbackup ${example}`).join("\n");
    const command = program.command(spec.usage).description(spec.summary);
    command.addHelpText("after", `\nExamples:\n${examples}`).action(() => choose(spec, command));
    for (const [heading, settings] of Object.entries(spec.settings)) {
      for (const [name, setting] of Object.entries(settings)) {
        command.addOption(toOption(name, setting).helpGroup(`${heading}:`));
      }
    }
  }
  return program;
}

/** -V typed for -v would exit 0 with nothing done. */
function refuseStrayVersionFlag(argv: string[]): void {
  if (!argv.includes("-V") || argv.filter((word) => !word.startsWith("-")).length < 2) return;
  throw usageError(
    "-V prints the version, and does nothing else.",
    "For a log of requests, pass -v.",
  );
}

function refuseEmptyArguments({ args, registeredArguments }: Command): void {
  const empty = registeredArguments.find((_, index) => args[index]?.trim() === "");
  if (empty) throw emptyValue(`The <${empty.name()}> argument`);
}

const usageOf = (command: Command) =>
  `${command.name()} ${command.usage().replace("[options]", "").trim()}`;

function toOption(name: string, { value, help, parse }: Setting): Option {
  if (value === undefined) return new Option(`--${name}`, help);
  return new Option(`--${name} <${value}>`, help).argParser((given, earlier: unknown) => {
    try {
      const parsed = parse(given);
      return Array.isArray(earlier) ? earlier.concat(parsed) : parsed;
    } catch (error) {
      throw error instanceof AzbackupError
        ? usageError(withoutPaths(`--${name}: ${error.message}`), error.hint)
        : error;
    }
  });
}

function explainUsage({ code, message }: CommanderError, argv: string[]): AzbackupError {
  const name = argv.find((word) => COMMANDS.some(({ usage }) => usage.split(" ")[0] === word));
  const hint = `See azbackup ${name ? `${name} ` : ""}--help.`;
  if (code === "commander.help") return usageError("No command was given.", hint);
  // An unknown option's value may be a key that was never meant for the command line.
  const cause = withoutPaths(message)
    .replace(/^error: /, "")
    .replace(/('--[\w-]+)=[^']*/, "$1")
    .replace("\n", " ");
  return usageError(cause.charAt(0).toUpperCase() + cause.slice(1), hint);
}
