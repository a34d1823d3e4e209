import { ServiceError } from "../http/errors.ts";
import type { OperationFailure, Settings } from "../settings.ts";
import { invalidParameter, type ComputeState, type Disk, type DiskProperties } from "./model.ts";

export const PLATFORM_KEY = "EncryptionAtRestWithPlatformKey";
const CUSTOMER_KEY = "EncryptionAtRestWithCustomerKey";
const SECURITY_OPTION_SINCE = "2025-01-02";
const NO_TRUSTED_LAUNCH_UPLOAD = {
  code: "BadRequest",
  message:
    "Security Type 'TrustedLaunch' is not supported for CreateOption 'Upload'. " +
    "Supported create options are FromImage, Import, ImportSecure, UploadPreparedSecure.",
};

type Encryption = NonNullable<DiskProperties["encryption"]>;

/** Checks the encryption that a request asks for, and fills in its type. */
export function resolveEncryption(
  compute: ComputeState,
  { subscription, location }: Pick<Disk, "subscription" | "location">,
  { type, diskEncryptionSetId: id }: Encryption,
): Encryption {
  if (id === undefined) {
    if ((type ?? PLATFORM_KEY) === PLATFORM_KEY) return { type: PLATFORM_KEY };
    throw invalidParameter(`The encryption type '${type}' needs a diskEncryptionSetId.`);
  }
  const set = compute.encryptionSets.get(id.toLowerCase());
  if (!set) throw new ServiceError(404, "NotFound", `Disk encryption set '${id}' was not found.`);
  if (set.location !== location || set.subscription.toLowerCase() !== subscription.toLowerCase()) {
    throw invalidParameter(
      `Disk encryption set '${id}' must be in the disk's subscription and region, '${location}'.`,
    );
  }
  const resolved = type ?? set.encryptionType ?? CUSTOMER_KEY;
  if (resolved === PLATFORM_KEY || resolved !== (set.encryptionType ?? resolved)) {
    throw invalidParameter(`Disk encryption set '${id}' is not for the type '${resolved}'.`);
  }
  return { type: resolved, diskEncryptionSetId: id };
}

/** For a disk that is created with Upload. */
export function checkUploadSecurity(
  settings: Settings,
  properties: DiskProperties,
  apiVersion: string,
): void {
  if (settings.trustedLaunchUpload === "refuse" && isTrustedLaunchUpload(properties)) {
    throw new ServiceError(400, NO_TRUSTED_LAUNCH_UPLOAD.code, NO_TRUSTED_LAUNCH_UPLOAD.message);
  }
  const isKnown =
    settings.supportedSecurityOption === "accept" && apiVersion >= SECURITY_OPTION_SINCE;
  if (!isKnown && properties.supportedCapabilities?.supportedSecurityOption !== undefined) {
    const message =
      "Could not find member 'supportedSecurityOption' on object of type 'SupportedCapabilities'.";
    throw new ServiceError(400, "BadRequest", message);
  }
}

/** The error with which an accepted creation is going to end, if any. */
export function uploadFailure(settings: Settings, disk: Disk): OperationFailure | undefined {
  const fails = settings.trustedLaunchUpload === "fail" && isTrustedLaunchUpload(disk.properties);
  return fails ? NO_TRUSTED_LAUNCH_UPLOAD : undefined;
}

function isTrustedLaunchUpload({ creationData, securityProfile }: DiskProperties): boolean {
  return (
    creationData?.createOption === "Upload" && securityProfile?.securityType === "TrustedLaunch"
  );
}
