import type { Disk } from "@azure/arm-compute";
import { Compute } from "../azure/compute.ts";
import { GRANT_SECONDS, openExport, RenewedGrant } from "../azure/disk-export.ts";
import { badResourceId, formatResourceId, parseResourceId } from "../azure/resource-id.ts";
import { ignoring } from "../azure/service-error.ts";
import { Copier } from "../copy/copier.ts";
import { pageBlobImage, PageWriter } from "../copy/page-blob.ts";
import { AzbackupError, usageError } from "../errors.ts";
import { combine } from "../plan/extents.ts";
import { MiB } from "../plan/ranges.ts";
import { FOOTER_BYTES } from "../plan/vhd.ts";
import { inFormat } from "./image-format.ts";
import type { Delivered, Delivery } from "./target.ts";

const SMALLEST_UPLOAD = 20 * MiB;
const POINT_TAG = "azbackup-point";

/**
 * Creates the disk for upload, fills it and revokes the upload, which is what makes it usable.
 * After a failure it is left in its upload state, where it cannot be attached, for a rerun.
 */
export async function restoreToManagedDisk(delivery: Delivery, id: string): Promise<Delivered> {
  const { session, pacer, token, options } = delivery;
  const resource = parseResourceId(id, "target");
  if (resource.type !== "disks") throw badResourceId(id, "target", "is not the id of a disk");
  const { group, name } = resource;
  const compute = new Compute(session, "target", resource.subscription);
  const { disks } = compute.client;
  const image = await inFormat(delivery, "vhd", SMALLEST_UPLOAD);
  const done = { target: formatResourceId(resource), size: image.length };

  const existing = await disks.get(group, name).catch(ignoring(404));
  const ours = existing?.tags?.[POINT_TAG] === token;
  const unfinished = ours && /Upload/.test(existing.diskState ?? "");
  if (ours && existing.diskState === "Unattached" && options.keepRestored) {
    session.notice(
      "ALREADY_RESTORED",
      `Keeping ${name}, which was restored from this point before.`,
    );
    return { ...done, copiedBytes: 0, transport: "server" };
  }
  if (existing && !unfinished) {
    throw new AzbackupError(
      "TARGET_EXISTS",
      `The target disk ${name} exists already${ours ? ", restored from this point" : ""}, and a managed disk is never replaced.`,
      "Restore under another name, then attach that disk or swap it in with az vm update --os-disk.",
      "target",
    );
  }
  if (existing) {
    session.notice("RESUMING", `Resuming the unfinished upload to ${name}.`);
  } else {
    const disk = newDisk(delivery, image.length);
    await compute.finish(`create the disk ${name}`, () =>
      disks.beginCreateOrUpdate(group, name, disk),
    );
  }

  const access = { access: "Write", durationInSeconds: GRANT_SECONDS };
  const grant = new RenewedGrant(async () => {
    const { accessSAS = "" } = await compute.finish(`open the disk ${name} for upload`, () =>
      disks.beginGrantAccess(group, name, access),
    );
    return accessSAS;
  });
  session.onClose("stop renewing the upload", () => grant.stop());
  await grant.renew(Infinity);
  const { blob } = await openExport(session, "target", grant);

  const copier = new Copier(session, pacer, image, new PageWriter(blob), options);
  const body = { start: 0, end: image.length - FOOTER_BYTES };
  // Pages that are there already can only have come from this point.
  const written = existing ? pageBlobImage(blob, image.length).allocated(body) : [];
  await copier.copy(
    combine(image.allocated(body), written, (wanted, has) => (has ? undefined : wanted)),
  );
  await copier.copy([{ start: body.end, end: image.length, kind: "data" }]);
  await grant.stop();
  await compute.finish(`finish the upload to ${name}`, () => disks.beginRevokeAccess(group, name));

  if (delivery.disk?.securityType === "TrustedLaunch") {
    session.notice(
      "GUEST_STATE",
      "The disk is restored for trusted launch with new guest state: vTPM secrets and custom secure boot keys are not in a backup.",
    );
  }
  return { ...done, copiedBytes: copier.copiedBytes, transport: copier.transport };
}

function newDisk({ disk, token, options }: Delivery, uploadSizeBytes: number): Disk {
  const location = options.location ?? disk?.location;
  if (!location) {
    const hint = "Pass --location, like --location westeurope.";
    throw usageError("The point was not made from a managed disk, so it names no region.", hint);
  }
  const sku = options.sku ?? disk?.sku ?? "StandardSSD_LRS";
  const { architecture, acceleratedNetwork, diskControllerTypes, securityType } = disk ?? {};
  return {
    location,
    zones: options.zone ? [options.zone] : undefined,
    tags: { [POINT_TAG]: token, ...(disk?.lun !== undefined && { "azbackup-lun": `${disk.lun}` }) },
    sku: { name: sku },
    osType: disk?.osType as Disk["osType"],
    hyperVGeneration: disk?.hyperVGeneration,
    purchasePlan: disk?.plan,
    supportedCapabilities: disk && { architecture, acceleratedNetwork, diskControllerTypes },
    securityProfile: securityType ? { securityType } : undefined,
    creationData: {
      createOption: "Upload",
      uploadSizeBytes,
      // Only these SKUs take a sector size, and theirs would otherwise be 4096.
      logicalSectorSize: /^(UltraSSD|PremiumV2)/i.test(sku)
        ? (disk?.logicalSectorSize ?? 512)
        : undefined,
    },
  };
}
