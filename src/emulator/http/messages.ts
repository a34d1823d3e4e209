import type { Piece } from "../content/pieces.ts";
import type { Limits } from "../settings.ts";

export type RequestHeaders = Record<string, string | undefined>;
export type ReplyHeaders = Record<string, string | number | undefined>;

export interface Request {
  method: string;
  /** Still percent-encoded. */
  path: string;
  query: URLSearchParams;
  headers: RequestHeaders;
  /** Names and values in turn, with the letter case that metadata keeps. */
  rawHeaders: string[];
  body: Buffer;
  secure: boolean;
}

export interface Reply {
  status: number;
  headers?: ReplyHeaders;
  body?: string | Piece[];
}

/** The second half of a page write, which a fault can hold back. */
export type Landing = () => Reply;

/** What a request takes from one blob's allowance. */
export interface Load {
  key: string;
  bytes: number;
  limits: Limits | undefined;
  isCopySource?: boolean;
}

/** A request that has been recognised but not yet acted on. */
export interface Call {
  operation: string;
  account?: string;
  container?: string;
  blob?: string;
  errorFormat: "xml" | "json";
  /** The service version that answers, where the request's header does not decide it. */
  version?: string;
  loads?: () => Load[];
  /** Whether `run` only checks and reads, and leaves the effect to the Landing it returns. */
  twoPhase?: boolean;
  run: () => Reply | Landing;
}

export type Router = (request: Request) => Call;

export function jsonReply(status: number, body: unknown, headers?: ReplyHeaders): Reply {
  const type = "application/json; charset=utf-8";
  return { status, headers: { "content-type": type, ...headers }, body: JSON.stringify(body) };
}
