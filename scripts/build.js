// Installs what is missing, then builds dist/, so a fresh clone needs only Node.
import { execFileSync, execSync } from "node:child_process";
import { existsSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const compiler = "node_modules/typescript/bin/tsc";

if (!existsSync(compiler)) execSync("npm ci --ignore-scripts --include=dev", { stdio: [0, 2, 2] });
rmSync("dist", { recursive: true, force: true });
execFileSync(process.execPath, [compiler], { stdio: [0, 2, 2] });
await import("./bundle.js");
