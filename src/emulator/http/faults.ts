import type { ReplyHeaders, RequestHeaders } from "./messages.ts";

export interface RequestInfo {
  /** Azure's name without spaces, such as `PutPageFromURL`. */
  operation: string;
  method: string;
  url: string;
  account?: string;
  /** Or share. */
  container?: string;
  /** Or file path, or the name of a Compute resource. */
  blob?: string;
  headers: RequestHeaders;
}

export interface LoggedRequest extends RequestInfo {
  /** 0 while there is no reply, which after some faults is for ever. */
  status: number;
}

export type Fault =
  /** Answer with this error; act on the request first only if `afterActing`. */
  | {
      type: "reply";
      status: number;
      code?: string;
      message?: string;
      headers?: ReplyHeaders;
      afterActing?: boolean;
    }
  /** Reset the connection without acting. */
  | { type: "reset" }
  /** Neither act nor answer. */
  | { type: "hang" }
  /** Act, then reset the connection. */
  | { type: "lose-reply" }
  /** Act, send half of the body and close. A reply without a body is lost. */
  | { type: "truncate" }
  /** Reset the connection and hold the request until `landLate`. */
  | { type: "late" };

export type Interceptor = (
  request: RequestInfo,
) => Fault | undefined | void | Promise<Fault | undefined | void>;

export interface LandedRequest extends LoggedRequest {
  /** The error code, if it was refused. */
  code?: string;
}
