import { newPipeline, StorageSharedKeyCredential, type Pipeline } from "@azure/storage-blob";
import type { RequestPolicyFactory } from "@azure/storage-blob";
import type { Credentials } from "./credentials.ts";
import type { Session } from "./session.ts";

/** Long enough for any one request; a new SAS is made for each. */
const MINTED_LIFE_MS = 60 * 60_000;
const MINTED_REUSE_MS = 10 * 60_000;

/** The SDK would otherwise repeat a snapshot or a lease call without our knowing. */
export const CLIENT_OPTIONS = {
  retryOptions: { maxTries: 1 },
  userAgentOptions: { userAgentPrefix: "azbackup" },
};

/** One side's credentials for one account, in the form that the SDK takes. */
export class Access {
  readonly sharedKey: StorageSharedKeyCredential | undefined;
  #pipeline?: Pipeline;

  constructor(
    private readonly session: Session,
    account: string,
    readonly credentials: Credentials,
  ) {
    const { key } = credentials;
    this.sharedKey = key ? new StorageSharedKeyCredential(account, key) : undefined;
  }

  get pipeline(): Pipeline {
    if (!this.#pipeline) {
      this.#pipeline = newPipeline(this.sharedKey ?? this.credentials.tokens, CLIENT_OPTIONS);
      const version = this.session.env.AZBACKUP_STORAGE_API_VERSION;
      if (version) this.#pipeline.factories.push(pinVersion(version));
    }
    return this.#pipeline;
  }

  renew(since: number): void {
    if (!this.credentials.tokens) return;
    this.credentials.tokens.renew(since);
    // The pipeline keeps a copy of the token.
    this.#pipeline = undefined;
  }
}

/** Azure Stack refuses service versions that are newer than its own. */
const pinVersion = (version: string): RequestPolicyFactory => ({
  create: (next) => ({
    sendRequest(request) {
      request.headers.set("x-ms-version", version);
      return next.sendRequest(request);
    },
  }),
});

/** Returns a function that gives a short-lived SAS, made anew well before it expires. */
export function mintedSas(session: Session, sign: (expiresOn: Date) => string): () => string {
  let sas = "";
  let mintedAt = -Infinity;
  return () => {
    const now = Date.now() + session.clockSkewMs;
    if (Math.abs(now - mintedAt) > MINTED_REUSE_MS) {
      mintedAt = now;
      sas = sign(new Date(now + MINTED_LIFE_MS));
    }
    return sas;
  };
}
