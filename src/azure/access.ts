import { newPipeline, StorageSharedKeyCredential, type Pipeline } from "@azure/storage-blob";
import type { Credentials } from "./credentials.ts";
import { DirectClient } from "./direct.ts";
import { hasProxy, route } from "./proxy.ts";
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
  readonly direct: DirectClient;
  #pipeline?: Pipeline;

  constructor(
    private readonly session: Session,
    account: string,
    readonly credentials: Credentials,
  ) {
    const { key } = credentials;
    const version = session.env.AZBACKUP_STORAGE_API_VERSION || undefined;
    this.direct = new DirectClient(account, credentials, version);
    this.sharedKey = key ? new StorageSharedKeyCredential(account, key) : undefined;
  }

  get pipeline(): Pipeline {
    if (!this.#pipeline) {
      this.#pipeline = newPipeline(this.sharedKey ?? this.credentials.tokens, CLIENT_OPTIONS);
      adapt(this.#pipeline, this.session);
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

/** Fits a pipeline of the Blob or the Files SDK to the service version and the proxy. */
export function adapt(pipeline: Pick<Pipeline, "factories">, session: Session): void {
  const version = session.env.AZBACKUP_STORAGE_API_VERSION;
  if (!version && !hasProxy()) return;
  pipeline.factories.push({
    create: (next) => ({
      sendRequest(request) {
        // Azure Stack refuses service versions that are newer than its own.
        if (version) request.headers.set("x-ms-version", version);
        route(request);
        return next.sendRequest(request);
      },
    }),
  });
}

/** Returns a function that gives a short-lived SAS, made anew well before it expires. */
export function mintedSas(
  session: Session,
  sign: (expiresOn: Date, version?: string) => string,
): () => string {
  const version = session.env.AZBACKUP_STORAGE_API_VERSION || undefined;
  let sas = "";
  let mintedAt = -Infinity;
  return () => {
    const now = Date.now() + session.clockSkewMs;
    if (Math.abs(now - mintedAt) > MINTED_REUSE_MS) {
      mintedAt = now;
      sas = sign(new Date(now + MINTED_LIFE_MS), version);
    }
    return sas;
  };
}
