import { jsonReply, type Call, type Reply, type Request } from "../http/messages.ts";
import type { World } from "../world.ts";
import { DEFAULT_PRINCIPAL, DEFAULT_TENANT } from "./directory.ts";

export const MANAGED_IDENTITY_PATH = "/msi/token";

const LOGIN_PATH = /^\/([^/]+)\/(v2\.0\/\.well-known\/openid-configuration|oauth2\/v2\.0\/token)$/;

/** The endpoint that App Service offers for managed identities, which is plain HTTP. */
export function routeManagedIdentity(world: World, request: Request): Call {
  const run = () => {
    const resource = request.query.get("resource");
    if (request.headers["x-identity-header"] !== world.directory.identityHeader) {
      return refusal(401, "unauthorized_client", "The identity header is wrong or missing.");
    }
    if (request.path !== MANAGED_IDENTITY_PATH || !resource) {
      return refusal(400, "invalid_request", "The request names no resource.");
    }
    const principal = request.query.get("client_id") ?? DEFAULT_PRINCIPAL;
    return jsonReply(200, {
      access_token: world.directory.issue(resource, DEFAULT_TENANT, principal),
      // Clients compare this with their own clock, not with the emulator's.
      expires_on: String(Math.floor((Date.now() + world.settings.tokenLifeMs) / 1000)),
      resource,
      token_type: "Bearer",
    });
  };
  return { operation: "GetToken", errorFormat: "json", run };
}

/** Entra's client-credentials flow, if the request belongs to it. */
export function routeLogin(world: World, request: Request): Call | undefined {
  const [, tenant, endpoint] = (request.secure && LOGIN_PATH.exec(request.path)) || [];
  if (!tenant) return undefined;
  if (endpoint!.endsWith("token")) {
    return {
      operation: "GetToken",
      errorFormat: "json",
      run: () => signIn(world, tenant, request),
    };
  }
  const base = `https://${request.headers.host}/${tenant}`;
  const configuration = {
    issuer: `${base}/v2.0`,
    token_endpoint: `${base}/oauth2/v2.0/token`,
    authorization_endpoint: `${base}/oauth2/v2.0/authorize`,
    end_session_endpoint: `${base}/oauth2/v2.0/logout`,
    jwks_uri: `${base}/discovery/v2.0/keys`,
  };
  const run = () => jsonReply(200, configuration);
  return { operation: "GetOpenIdConfiguration", errorFormat: "json", run };
}

function signIn(world: World, tenant: string, request: Request): Reply {
  const form = new URLSearchParams(request.body.toString());
  const scope = form
    .get("scope")
    ?.split(" ")
    .find((one) => one.endsWith("/.default"));
  if (form.get("grant_type") !== "client_credentials" || !scope) {
    return refusal(400, "invalid_request", "Only client credentials for /.default are served.");
  }
  const application = world.directory.applications.get(`${tenant}/${form.get("client_id")}`);
  if (!application) {
    return refusal(400, "unauthorized_client", "AADSTS700016: Application was not found.");
  }
  const { secret, assertion, clientId } = application;
  if (form.get("client_secret") !== secret && form.get("client_assertion") !== assertion) {
    return refusal(401, "invalid_client", "AADSTS7000215: Invalid client secret or assertion.");
  }
  return jsonReply(200, {
    access_token: world.directory.issue(scope, tenant, clientId),
    expires_in: Math.ceil(world.settings.tokenLifeMs / 1000),
    token_type: "Bearer",
  });
}

function refusal(status: number, error: string, description: string): Reply {
  return jsonReply(status, { error, error_description: description });
}
