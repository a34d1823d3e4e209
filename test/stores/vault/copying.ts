import { readFileSync } from "node:fs";
import { restore } from "../../../src/index.ts";

export function copyingIn(world) {
  const warnings = () =>
    world.messages.filter(({ type }) => type === "warning").map(({ code }) => code);
  const loseSnapshots = () => world.azure.compute.snapshots().forEach((one) => one.delete());

  async function bytesOf(url, point) {
    world.messages = [];
    await restore(
      url,
      world.path("out.img"),
      world.entra({ format: "raw", overwrite: true, point }),
    );
    return readFileSync(world.path("out.img"));
  }

  return { warnings, loseSnapshots, bytesOf };
}
