import type { CpkInfo } from "@azure/storage-blob";
import { hasCode } from "../../errors.ts";
import { isNotImplemented, isTransient, type Failure } from "../http/failure.ts";
import { answered, ServiceError } from "../http/service-error.ts";

/** Where Azure fetches bytes from, with what it must show there. */
export interface CopyLocation {
  url: string;
  bearer?: string;
  /** Azure Files wants to be told why a bearer token is reading. */
  fileIntent?: "backup";
  encryptionKey?: CpkInfo;
}

export interface CopySource {
  /** How much further on it has the bytes than the disk does. */
  readonly shift?: number;
  /** Asked before every attempt, so that credentials are always fresh. */
  locate(): Promise<CopyLocation>;
  /** Replaces credentials that were issued before `since` and have been refused. */
  renew(since: number): void | Promise<void>;
}

export const blamesCopySource = ({ code }: Failure): boolean =>
  /^(CannotVerifyCopySource|CopySource|InvalidSourceBlob)/.test(code);

/** An account that limits where copies may come from refuses with a plain 403. */
export const mayBeCopyScope = (error: unknown): error is ServiceError =>
  answered(error, 403) && error.code !== "SAS_EXPIRED" && !blamesCopySource(error.failure);

/** Whether a server-side copy failed in a way that moving the bytes ourselves might avoid. */
export function serverCannotCopy(error: unknown): boolean {
  if (hasCode(error, "UNTRUSTED_HOST")) return true;
  if (!(error instanceof ServiceError)) return false;
  const { failure } = error;
  // A source that is merely busy or failing would be no better for being read from here.
  if (blamesCopySource(failure)) return !(failure.copySourceStatus && isTransient(failure));
  return (
    mayBeCopyScope(error) ||
    isNotImplemented(failure) ||
    /^(UnsupportedHeader|InvalidHeaderValue|FeatureVersionMismatch)$|CustomerSpecifiedEncryption/.test(
      failure.code,
    )
  );
}
