import { createHttpHeaders } from "@azure/core-rest-pipeline";
import type { AccessToken, TokenCredential } from "@azure/identity";
import { AzbackupError, messageOf, type Side } from "../errors.ts";
import { authorityFor, requireTrusted } from "./clouds.ts";
import { plainRequest } from "./plain-http.ts";
import { checkProxySetting, proxyOnTheWayTo, routedClient } from "./proxy.ts";
import type { Session } from "./session.ts";

export const STORAGE_SCOPE = "https://storage.azure.com/.default";
/** The doubled slash is what Azure expects. */
export const DISK_SCOPE = "https://disk.azure.com//.default";

const RENEW_EARLY_MS = 5 * 60_000;

/** Tokens for one scope and one trusted host, renewed before they expire. */
export class EntraTokens implements TokenCredential {
  #credential?: Promise<TokenCredential>;
  #token?: Promise<AccessToken>;
  /** The last token, until it is refused. */
  #held?: AccessToken;
  #askedAt = 0;
  #renewAt = Infinity;

  constructor(
    private readonly session: Session,
    private readonly side: Side,
    private readonly url: string,
    private readonly scope: string,
  ) {
    requireTrusted(session, url, side);
    checkProxySetting(url);
  }

  /** Ignores the scope and tenant asked for, so that a host's challenge cannot choose them. */
  getToken(): Promise<AccessToken> {
    if (!this.#token || Date.now() >= this.#renewAt) {
      this.#renewAt = Infinity;
      this.#askedAt = performance.now();
      this.#token = this.#fetch();
    }
    return this.#token;
  }

  renew(since: number): void {
    if (this.#askedAt <= since) this.#token = this.#held = undefined;
  }

  async #fetch(): Promise<AccessToken> {
    const { session, side } = this;
    const { credential, backupCredential } = session.options;
    const given = (side === "backup" ? backupCredential : undefined) ?? credential;
    const identity = identityFor(session, side);
    try {
      this.#credential ??= given ? Promise.resolve(given) : signIn(session, identity, this.url);
      const token = await (await this.#credential).getToken(this.scope, identity.request);
      if (!token) throw new Error("the credential gave no token");
      session.secrets.learn(token.token);
      return this.#hold(token);
    } catch (error) {
      // A renewal comes early, so one that fails need not end a long run.
      if (this.#held && this.#held.expiresOnTimestamp > Date.now()) return this.#hold(this.#held);
      this.#token = undefined;
      const proxy = given ? undefined : proxyOnTheWayTo(authorityFor(session, this.url));
      throw new AzbackupError(
        "NO_CREDENTIALS",
        `Cannot sign in to Microsoft Entra for the ${side}${proxy ? `, through ${proxy}` : ""}: ${reasonOf(error)}`,
        "Run az login, give this machine a managed identity, or set AZURE_TENANT_ID, AZURE_CLIENT_ID and AZURE_CLIENT_SECRET. Storage also takes a SAS or an account key.",
        side,
      );
    }
  }

  #hold(token: AccessToken): AccessToken {
    const life = token.expiresOnTimestamp - Date.now();
    this.#renewAt = token.expiresOnTimestamp - Math.min(RENEW_EARLY_MS, life / 2);
    return (this.#held = token);
  }
}

/** A chain of credentials reports only that it failed; its links say why. */
function reasonOf(error: unknown): string {
  const { errors } = error as { errors?: unknown };
  const causes: unknown[] = Array.isArray(errors) && errors.length > 0 ? errors : [error];
  // Of a whole chain, most links were never meant to work.
  if (causes.length > 3) return "no credential was found.";
  return causes.map((cause) => messageOf(cause).split("\n")[0]).join(" ");
}

interface Identity {
  tenantId?: string;
  clientId?: string;
  secret?: string;
  /** Whether the backup has an identity of its own, which Azure's chain knows nothing of. */
  separate: boolean;
  request: { tenantId?: string };
}

function identityFor({ options, env }: Session, side: Side): Identity {
  const own = (name: string) => (side === "backup" && env[`AZBACKUP_BACKUP_${name}`]) || undefined;
  const otherTenant = (side === "backup" && options.backupTenant) || own("TENANT_ID");
  const separate = own("CLIENT_ID") !== undefined;
  return {
    tenantId: otherTenant ?? (env.AZURE_TENANT_ID || undefined),
    clientId: own("CLIENT_ID") ?? (env.AZURE_CLIENT_ID || undefined),
    secret: separate ? own("CLIENT_SECRET") : env.AZURE_CLIENT_SECRET,
    separate,
    request: otherTenant ? { tenantId: otherTenant } : {},
  };
}

async function signIn(session: Session, identity: Identity, url: string): Promise<TokenCredential> {
  const sdk = await import("@azure/identity");
  const { env } = session;
  const { tenantId, clientId, secret, separate } = identity;
  const httpClient = routedClient();
  const settings = {
    httpClient,
    authorityHost: authorityFor(session, url),
    // Discovery asks the public cloud about the authority, which a private one cannot rely on.
    disableInstanceDiscovery: Boolean(env.AZURE_AUTHORITY_HOST),
    additionallyAllowedTenants: tenantId ? [tenantId] : [],
  };
  if (tenantId && clientId && (separate || !env.AZURE_TOKEN_CREDENTIALS)) {
    if (secret) return new sdk.ClientSecretCredential(tenantId, clientId, secret, settings);
    const tokenFilePath = env.AZURE_FEDERATED_TOKEN_FILE;
    if (tokenFilePath) {
      return new sdk.WorkloadIdentityCredential({ ...settings, tenantId, clientId, tokenFilePath });
    }
    const { ACTIONS_ID_TOKEN_REQUEST_URL: oidcUrl, ACTIONS_ID_TOKEN_REQUEST_TOKEN: oidcKey } = env;
    if (oidcUrl && oidcKey && (separate || !env.AZURE_CLIENT_CERTIFICATE_PATH)) {
      const assertion = () => githubAssertion(oidcUrl, oidcKey, settings.authorityHost);
      return new sdk.ClientAssertionCredential(tenantId, clientId, assertion, settings);
    }
  }
  if (separate && secret) throw new Error("AZBACKUP_BACKUP_TENANT_ID is not set.");
  // Narrowed to this one, the default chain would drop our client, and with it NO_PROXY.
  const narrowed = /^\s*ManagedIdentityCredential\s*$/i.test(env.AZURE_TOKEN_CREDENTIALS ?? "");
  if (separate || (narrowed && !env.AZURE_FEDERATED_TOKEN_FILE)) {
    return new sdk.ManagedIdentityCredential({ httpClient, clientId });
  }
  return new sdk.DefaultAzureCredential({ ...settings, tenantId });
}

/** Asks the GitHub Actions runner for an OIDC token. */
async function githubAssertion(url: string, key: string, authority: string): Promise<string> {
  const suffix = authority.endsWith(".us") ? "USGov" : authority.endsWith(".cn") ? "China" : "";
  const address = new URL(url);
  address.searchParams.set("audience", `api://AzureADTokenExchange${suffix}`);
  const headers = createHttpHeaders({ authorization: `Bearer ${key}` });
  const reply = await plainRequest({ url: address.href, headers, timeout: 30_000 }, 3);
  if (reply.status !== 200) throw new Error(`GitHub answered ${reply.status} for an OIDC token`);
  return (JSON.parse(reply.bodyAsText ?? "") as { value: string }).value;
}
