import { JOB, MONITORING, type Settings } from "./settings.ts";
import type { Path } from "./yaml-file.ts";

const SETTINGS: Settings = { ...JOB, ...MONITORING };
/** Azure's own containers are named `$root`, `$web` and `$logs`. */
const BARE = /(?<!\$)\$(?!(?:root|web|logs)\/)([A-Za-z_]\w*)/;

/** Finds each `$NAME`, which stays as it is where its writer most likely meant `${NAME}`. */
export function* bareVariables(
  data: unknown,
  path: Path = [],
): Generator<{ path: Path; message: string }> {
  if (typeof data === "object" && data !== null) {
    for (const [key, value] of Object.entries(data)) {
      yield* bareVariables(value, [...path, Array.isArray(data) ? Number(key) : key]);
    }
  }
  const key = String(path.findLast((step) => typeof step === "string"));
  const kind = SETTINGS[key]?.value;
  const found = typeof data === "string" && kind !== "command" && BARE.exec(data)?.[1];
  if (!found) return;
  // In a monitor's URL it may be part of a password.
  const name = kind === "url" ? "NAME" : found;
  const message = `"${key}" has $${name}, which is taken as it stands. For the variable, write \${${name}}.`;
  yield { path, message };
}
