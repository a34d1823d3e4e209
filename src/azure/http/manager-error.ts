import type { PipelineResponse } from "@azure/core-rest-pipeline";
import type { Failure } from "./failure.ts";

interface Said {
  code?: string;
  message?: string;
  details?: Said[];
}

/** Resource Manager's refusal, as an error that `describeFailure` reads. */
export function refusalOf(response: PipelineResponse): Error {
  let said: Said | undefined;
  try {
    said = (JSON.parse(response.bodyAsText ?? "") as { error?: Said }).error;
  } catch {
    // A gateway's error page: the status is all there is.
  }
  const details = Array.isArray(said?.details) ? said.details : [];
  const messages = new Set([said, ...details].flatMap((part) => part?.message ?? []));
  const message = [...messages].join(" ").replace(/\s+/g, " ");
  return Object.assign(new Error(message), { code: said?.code, response, fromAzure: !!said });
}

/** What to do about a refusal that comes from how the subscription is governed. */
export function governanceHint({ code, detail }: Failure, side: string): string | undefined {
  if (code === "RequestDisallowedByPolicy") {
    return "An Azure Policy forbids it. If the policy wants a tag, pass --azure-tag <name>=<value>; otherwise ask its owner for an exemption.";
  }
  if (code === "ScopeLocked") {
    return side === "source"
      ? "A resource lock forbids it. Keep the snapshots in a group without a lock: pass --snapshot-group <name>."
      : "A resource lock forbids it. Restore to another resource group, or ask its owner to lift the lock.";
  }
  if (code === "RequestDisallowedByAzure" && /MFA|multi-?factor/i.test(detail)) {
    return "Azure wants MFA from a user who changes resources. Run az logout and az login with MFA, or use a managed identity or a service principal.";
  }
  return undefined;
}
