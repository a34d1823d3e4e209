import { createHash } from "node:crypto";
import type { Account } from "../account.ts";
import { invalidHeader, ServiceError } from "../http/errors.ts";
import { requiredHeader } from "../http/fields.ts";
import type { ReplyHeaders, Request } from "../http/messages.ts";
import type { Encryption } from "./model.ts";

/** The scope or customer-provided key that a request names. Nothing is really encrypted. */
export function requestEncryption(account: Account, request: Request): Encryption {
  const { headers } = request;
  const scope = headers["x-ms-encryption-scope"] ?? request.query.get("ses") ?? undefined;
  if (scope !== undefined && account.options.encryptionScopes?.includes(scope) === false) {
    const message = "The given encryption scope is not available.";
    throw new ServiceError(403, "EncryptionScopeNotAvailable", message);
  }
  if (!headers["x-ms-encryption-key"] && !headers["x-ms-encryption-key-sha256"]) return { scope };

  if (!request.secure) {
    const message = "A customer-provided key can be sent only over HTTPS.";
    throw new ServiceError(400, "RequiresHttps", message);
  }
  if (scope !== undefined) throw invalidHeader("x-ms-encryption-scope", scope);
  const key = Buffer.from(requiredHeader(request, "x-ms-encryption-key"), "base64");
  const keySha256 = requiredHeader(request, "x-ms-encryption-key-sha256");
  const algorithm = requiredHeader(request, "x-ms-encryption-algorithm");
  if (algorithm !== "AES256") throw invalidHeader("x-ms-encryption-algorithm", algorithm);
  if (key.length !== 32) throw invalidHeader("x-ms-encryption-key");
  if (createHash("sha256").update(key).digest("base64") !== keySha256) {
    throw invalidHeader("x-ms-encryption-key-sha256", keySha256);
  }
  return { keySha256 };
}

/** A write must repeat the blob's scope or key. */
export function checkEncryptionForWrite(given: Encryption, actual: Encryption): void {
  if (given.scope === actual.scope && given.keySha256 === actual.keySha256) return;
  if (!given.scope && !given.keySha256) {
    const message =
      "The blob is encrypted with customer specified encryption, " +
      "but it was not provided in the request.";
    throw new ServiceError(409, "BlobUsesCustomerSpecifiedEncryption", message);
  }
  if (!actual.scope && !actual.keySha256) {
    const message =
      "The blob is not encrypted with customer specified encryption, " +
      "but it was provided in the request.";
    throw new ServiceError(409, "BlobDoesNotUseCustomerSpecifiedEncryption", message);
  }
  const message =
    "The given customer specified encryption does not match " +
    "the encryption used to encrypt the blob.";
  throw new ServiceError(409, "BlobCustomerSpecifiedEncryptionMismatch", message);
}

/** A read needs the key, but not the scope. */
export function checkEncryptionForRead(given: Encryption, actual: Encryption): void {
  checkEncryptionForWrite({ keySha256: given.keySha256 }, { keySha256: actual.keySha256 });
}

export function encryptionHeaders({ scope, keySha256 }: Encryption): ReplyHeaders {
  return { "x-ms-encryption-scope": scope, "x-ms-encryption-key-sha256": keySha256 };
}
