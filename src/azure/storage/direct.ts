import { createEmptyPipeline, createHttpHeaders } from "@azure/core-rest-pipeline";
import { createPipelineRequest, proxyPolicy } from "@azure/core-rest-pipeline";
import type { Pipeline, PipelineResponse } from "@azure/core-rest-pipeline";
import type { CpkInfo } from "@azure/storage-blob";
import {
  getCachedDefaultHttpClient,
  storageSharedKeyCredentialPolicy,
} from "@azure/storage-common";
import type { Range } from "../../plan/ranges.ts";
import type { Credentials } from "../auth/credentials.ts";
import type { Encryption } from "./encryption.ts";
import { checkProxySetting, routedClient } from "../http/proxy.ts";
import type { ServiceVersion } from "./service-version.ts";

export type Headers = Record<string, string | number | undefined>;

export interface DirectRequest {
  method: "GET" | "PUT";
  /** Added to the blob's URL. */
  query: string;
  headers: Headers;
}

/**
 * For the few requests that a run sends by the thousand. It uses the SDK's transport, proxy and
 * signing, but not its generated clients, whose serialisers cost most of a run's time and memory.
 */
export class DirectClient {
  readonly #pipeline: Pipeline = createEmptyPipeline();
  readonly #client = routedClient(getCachedDefaultHttpClient());

  constructor(
    account: string,
    private readonly credentials: Credentials,
    private readonly version: ServiceVersion,
  ) {
    checkProxySetting();
    this.#pipeline.addPolicy(proxyPolicy());
    if (credentials.key) {
      const accountKey = Buffer.from(credentials.key, "base64");
      this.#pipeline.addPolicy(
        storageSharedKeyCredentialPolicy({ accountName: account, accountKey }),
      );
    }
  }

  /** Throws what `describeFailure` reads, as the SDK's clients do. */
  async send(
    url: string,
    request: DirectRequest,
    abortSignal: AbortSignal,
  ): Promise<PipelineResponse> {
    const { method, query } = request;
    const token = (await this.credentials.tokens?.getToken())?.token;
    const headers = createHttpHeaders({
      "user-agent": "azbackup",
      "x-ms-version": this.version.current,
      "x-ms-date": new Date().toUTCString(),
    });
    if (token) headers.set("authorization", `Bearer ${token}`);
    if (method === "PUT") headers.set("content-length", 0);
    for (const [name, value] of Object.entries(request.headers)) {
      if (value !== undefined) headers.set(name, value);
    }
    const response = await this.#pipeline.sendRequest(
      this.#client,
      createPipelineRequest({
        url: `${url}${url.includes("?") ? "&" : "?"}${query}`,
        method,
        headers,
        abortSignal,
        allowInsecureConnection: true,
      }),
    );
    // A write that Azure has done answers 201; anything else, even a 200, has not been done.
    if (response.status === (method === "PUT" ? 201 : 200)) return response;
    const text = (name: string) => elementText(response.bodyAsText ?? "", name);
    const details = {
      errorCode: text("Code"),
      authenticationErrorDetail: text("AuthenticationErrorDetail"),
      HeaderName: text("HeaderName"),
      copySourceStatusCode: text("CopySourceStatusCode"),
      copySourceErrorCode: text("CopySourceErrorCode"),
    };
    throw Object.assign(new Error(text("Message") ?? ""), { response, details });
  }
}

const ENTITIES: Record<string, string> = { lt: "<", gt: ">", amp: "&", quot: '"', apos: "'" };

/** The text of the first such element, for Azure's flat answers. */
export const elementText = (xml: string, name: string): string | undefined =>
  new RegExp(`<${name}>([^<]*)</${name}>`)
    .exec(xml)?.[1]
    ?.replace(/&(\w+);/g, (whole, entity: string) => ENTITIES[entity] ?? whole);

/** Azure's ends are inclusive. */
export function rangeHeader({ start, end }: Range): string {
  if (end <= start) throw new Error(`the range ${start}-${end} is empty`);
  return `bytes=${start}-${end - 1}`;
}

export const keyHeaders = (prefix: string, key: CpkInfo | undefined): Headers =>
  key
    ? {
        [`${prefix}-key`]: key.encryptionKey,
        [`${prefix}-key-sha256`]: key.encryptionKeySha256,
        [`${prefix}-algorithm`]: key.encryptionAlgorithm,
      }
    : {};

export const encryptionHeaders = ({
  encryptionScope,
  customerProvidedKey,
}: Encryption): Headers => ({
  "x-ms-encryption-scope": encryptionScope,
  ...keyHeaders("x-ms-encryption", customerProvidedKey),
});
