import { createHash } from "node:crypto";
import { usageError } from "../errors.ts";

export interface Shard {
  index: number;
  count: number;
}

/** `n/n` is the same shard as `0/n`, so schedulers may count from 0 or from 1. */
export function parseShard(text: string): Shard {
  const [index = NaN, count = NaN] =
    /^\s*(\d{1,6})\/(\d{1,6})\s*$/.exec(text)?.slice(1).map(Number) ?? [];
  if (count >= 1 && index <= count) return { index: index % count, count };
  throw usageError(`"${text}" is not a shard.`, "Write i/n, like 2/3, with i at most n.");
}

/** By name alone, so that adding a job moves no other. */
export const inShard = (name: string, shard: Shard | undefined): boolean =>
  !shard || createHash("sha256").update(name).digest().readUInt32BE() % shard.count === shard.index;
