import { randomUUID } from "node:crypto";
import type { Session } from "../azure/session.ts";
import type { OwnSnapshots } from "./source.ts";

export const TEMPORARY = "temporary-";

/** Takes a snapshot that serves no backup, and is deleted when the session closes. */
export async function takeTemporarySnapshot(
  session: Session,
  snapshots: OwnSnapshots,
): Promise<string> {
  const request = { backupId: `${TEMPORARY}${randomUUID()}`, keep: [], known: [] as string[] };
  session.onClose(
    "remove the temporary snapshot",
    () => snapshots.tidy(request),
    snapshots.windDownMs,
  );
  const id = await snapshots.take(request.backupId);
  request.known.push(id);
  return id;
}
