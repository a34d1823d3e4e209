import { jsonReply, type Call, type Reply, type ReplyHeaders } from "./messages.ts";
import { element, elements, xmlReply } from "./xml.ts";

interface Extras {
  headers?: ReplyHeaders;
  /** Further elements of the error body. */
  details?: Record<string, string | number>;
}

/** An answer of Azure's that is not a success. */
export class ServiceError extends Error {
  readonly status: number;
  readonly code: string;
  readonly extras: Extras;

  constructor(status: number, code: string, message: string, extras: Extras = {}) {
    super(message);
    this.status = status;
    this.code = code;
    this.extras = extras;
  }
}

export function errorReply(cause: unknown, format: Call["errorFormat"]): Reply {
  // Not a 500, which a client would retry and so hide the defect.
  const { status, code, message, extras } =
    cause instanceof ServiceError ? cause : new ServiceError(400, "EmulatorDefect", String(cause));
  if (format === "json") return jsonReply(status, { error: { code, message } }, extras.headers);
  const headers = { "x-ms-error-code": code, ...extras.headers };
  if (status === 304) return { status, headers };
  const fields = elements({ Code: code, Message: message, ...extras.details });
  return xmlReply(status, element("Error", fields), headers);
}

export function invalidHeader(name: string, value = ""): ServiceError {
  const message = "The value for one of the HTTP headers is not in the correct format.";
  const details = { HeaderName: name, HeaderValue: value };
  return new ServiceError(400, "InvalidHeaderValue", message, { details });
}

export function missingHeader(name: string): ServiceError {
  const message = "An HTTP header that's mandatory for this request is not specified.";
  return new ServiceError(400, "MissingRequiredHeader", message, { details: { HeaderName: name } });
}

export function unsupportedHeader(name: string): ServiceError {
  const message = "One of the HTTP headers specified in the request is not supported.";
  return new ServiceError(400, "UnsupportedHeader", message, { details: { HeaderName: name } });
}

export function invalidQuery(name: string): ServiceError {
  const message = "Value for one of the query parameters specified in the request URI is invalid.";
  const details = { QueryParameterName: name };
  return new ServiceError(400, "InvalidQueryParameterValue", message, { details });
}

export function unsupportedQuery(name: string): ServiceError {
  const message = "One of the query parameters specified in the request URI is not supported.";
  const details = { QueryParameterName: name };
  return new ServiceError(400, "UnsupportedQueryParameter", message, { details });
}

export function invalidRange(): ServiceError {
  const message = "The range specified is invalid for the current size of the resource.";
  return new ServiceError(416, "InvalidRange", message);
}

export function tooLarge(limit: number): ServiceError {
  const message = "The request body is too large and exceeds the maximum permissible limit.";
  return new ServiceError(413, "RequestBodyTooLarge", message, { details: { MaxLimit: limit } });
}

export function notImplemented(): ServiceError {
  return new ServiceError(501, "APINotImplemented", "Current API is not implemented yet.");
}

/** Passes on a failure to read the source of a server-side copy. */
export function copySourceError(source: ServiceError, status = source.status): ServiceError {
  return new ServiceError(status, "CannotVerifyCopySource", source.message, {
    headers: {
      "x-ms-copy-source-status-code": source.status,
      "x-ms-copy-source-error-code": source.code,
    },
    details: {
      CopySourceStatusCode: source.status,
      CopySourceErrorCode: source.code,
      CopySourceErrorMessage: source.message,
    },
  });
}
