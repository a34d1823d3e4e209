import { script } from "@bomb.sh/tab";
import { choice } from "../../jobs/settings.ts";
import { EXIT } from "../exit-codes.ts";

const SHELL = choice("shell", "", ["bash", "zsh", "fish", "powershell"]);

/** The library prints the script itself. The script asks `azbackup complete` at each tab. */
export function run([shell = ""]: string[]): Promise<number> {
  script(SHELL.parse(shell), "azbackup", "azbackup");
  return Promise.resolve(EXIT.done);
}
