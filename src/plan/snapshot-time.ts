const TIME_ID = /(?:^|^version:|#)(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{7}Z)(?:#|$)/;
const OWN_MANAGED_NAME =
  /\/snapshots\/azbackup-[^/]*-(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)-[0-9a-f]{6}#/;

/**
 * When a source snapshot was taken, if its id says: Azure's time for a blob, a share or an export,
 * or the time in the name of a managed snapshot that azbackup took. A local image's id has the
 * time of its last change, which is not when it was read.
 */
export function timeInSnapshotId(id: string): string | undefined {
  const [, year, month, day, hour, minute, second] = OWN_MANAGED_NAME.exec(id) ?? [];
  const text = year
    ? `${year}-${month}-${day}T${hour}:${minute}:${second}Z`
    : TIME_ID.exec(id)?.[1];
  const time = Date.parse(text ?? "");
  return Number.isNaN(time) ? undefined : new Date(time).toISOString();
}
