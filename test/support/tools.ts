import { spawnSync } from "node:child_process";

const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };

/** Whether these programs are installed. Where every test is required, a missing one throws. */
export function hasTools(...names) {
  const missing = names.filter((name) => spawnSync(name, ["-V"], { env }).error);
  if (missing.length === 0) return true;
  if (process.env.AZBACKUP_TEST_REQUIRE_ALL === "1") throw new Error(`Not installed: ${missing}`);
  console.warn(`Skipping the tests that need ${missing.join(", ")}.`);
  return false;
}

/** Runs a program, and throws with its output if it fails. */
export function tool(name, args, options = {}) {
  const { status, stdout, stderr } = spawnSync(name, args, { env, encoding: "utf8", ...options });
  if (status !== 0) throw new Error(`${name} exited with ${status}:\n${stdout}${stderr}`);
  return stdout;
}

export function convertToFixedVhd(raw, vhd) {
  tool("qemu-img", [
    "convert",
    "-f",
    "raw",
    "-O",
    "vpc",
    "-o",
    "subformat=fixed,force_size",
    raw,
    vhd,
  ]);
}

/** Throws unless a layer passes QEMU's check and equals a raw image. Returns its disk's size. */
export function judgeByQemu(layer, raw) {
  tool("qemu-img", ["check", "-f", "qcow2", layer]);
  tool("qemu-img", ["compare", "-f", "qcow2", "-F", "raw", layer, raw]);
  return JSON.parse(tool("qemu-img", ["info", "--output=json", layer]))["virtual-size"];
}
