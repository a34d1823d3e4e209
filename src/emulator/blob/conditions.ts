import type { Revision } from "../clock.ts";
import { ServiceError } from "../http/errors.ts";
import { numberHeader } from "../http/fields.ts";
import type { Request } from "../http/messages.ts";

/** The ETag and date conditions. `revision` is undefined for a blob that does not exist. */
export function checkConditions(request: Request, revision: Revision | undefined): void {
  const { headers, method } = request;
  const matches = (list: string) =>
    revision !== undefined &&
    list.split(/, */).some((tag) => [tag, `"${tag}"`].includes(revision.etag) || tag === "*");
  // HTTP dates have no fractions of a second.
  const modified = revision ? Math.floor(revision.modified / 1000) * 1000 : NaN;

  const ifMatch = headers["if-match"];
  const ifNoneMatch = headers["if-none-match"];
  const since = headers["if-modified-since"];
  const notSince = headers["if-unmodified-since"];
  if ((ifMatch && !matches(ifMatch)) || (notSince && modified > Date.parse(notSince))) {
    throw conditionNotMet(412);
  }
  if ((ifNoneMatch && matches(ifNoneMatch)) || (since && modified <= Date.parse(since))) {
    throw conditionNotMet(method === "GET" || method === "HEAD" ? 304 : 412);
  }
}

export function checkSequenceNumber(request: Request, actual: number): void {
  const atMost = numberHeader(request, "x-ms-if-sequence-number-le") ?? Infinity;
  const below = numberHeader(request, "x-ms-if-sequence-number-lt") ?? Infinity;
  const equal = numberHeader(request, "x-ms-if-sequence-number-eq") ?? actual;
  if (actual > atMost || actual >= below || actual !== equal) {
    const message = "The sequence number condition specified was not met.";
    throw new ServiceError(412, "SequenceNumberConditionNotMet", message);
  }
}

function conditionNotMet(status: number): ServiceError {
  const message = "The condition specified using HTTP conditional header(s) is not met.";
  return new ServiceError(status, "ConditionNotMet", message);
}
