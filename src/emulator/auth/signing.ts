import { createHmac } from "node:crypto";
import { ServiceError } from "../http/errors.ts";

export function sign(key: Buffer, text: string): string {
  return createHmac("sha256", key).update(text).digest("base64");
}

export function authenticationFailed(detail: string): ServiceError {
  const message =
    "Server failed to authenticate the request. Make sure the value of Authorization header " +
    "is formed correctly including the signature.";
  const details = { AuthenticationErrorDetail: detail };
  return new ServiceError(403, "AuthenticationFailed", message, { details });
}

/** `aspect` is what does not match, such as `Permission` or `ResourceType`. */
export function mismatch(aspect: string): ServiceError {
  const words = aspect.replace("Type", " type").toLowerCase();
  const message = `This request is not authorized to perform this operation using this ${words}.`;
  return new ServiceError(403, `Authorization${aspect}Mismatch`, message);
}

export function notAuthorized(): ServiceError {
  const message = "This request is not authorized to perform this operation.";
  return new ServiceError(403, "AuthorizationFailure", message);
}
