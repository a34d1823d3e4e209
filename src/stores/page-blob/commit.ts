import { randomUUID } from "node:crypto";
import { identityOf } from "../../addresses/storage.ts";
import { answered } from "../../azure/http/service-error.ts";
import { takeSnapshot } from "../../azure/storage/blob-operations.ts";
import type { Fence } from "../../copy/fence.ts";
import { fittingMetadata } from "../fitting-metadata.ts";
import type { NewPoint, RestorePoint } from "../point.ts";
import { encodePoint, timesOf, type StoredOrigin } from "./format.ts";
import { readListing } from "./listing.ts";

const MOST_ROUNDS = 5;

/**
 * Makes the blob's present content a restore point, exactly once. `etag` comes from raising the
 * fence after the last write, and the snapshot is conditional on it.
 */
export async function commit(
  fence: Fence,
  etag: string,
  whole: NewPoint,
  origin?: StoredOrigin,
): Promise<RestorePoint> {
  const point = fittingMetadata(fence.blob.session, whole);
  const run = randomUUID();
  let current = etag;
  // Raising the fence changes the ETag, so an attempt that has not landed by now never will.
  const findEarlierAttempt = async () => {
    current = await fence.raise();
    const { points } = await readListing(fence.blob);
    return points.find((stored) => stored.run === run)?.point.id;
  };
  const describe = () => ({
    metadata: encodePoint({
      point,
      run,
      etag: current,
      blob: identityOf(fence.blob.address),
      origin,
    }),
    conditions: { ...fence.leased, ifMatch: current },
  });

  for (let round = 1; ; round++) {
    try {
      const id = await takeSnapshot(fence.blob, describe, findEarlierAttempt);
      return { ...point, id, ...timesOf(id, point.snapshotTime, point.time), damaged: false };
    } catch (error) {
      // A repeat of one of our own control calls has landed late and moved the ETag.
      if (!answered(error, "ConditionNotMet") || round === MOST_ROUNDS) throw error;
      current = await fence.raise();
    }
  }
}
