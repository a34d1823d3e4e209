import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../errors.ts";
import type { CommonOptions } from "../options.ts";
import type { JobOutcome } from "./job.ts";
import { writeMetrics } from "./metrics.ts";
import type { MONITORING, Values } from "./settings.ts";

const TIMEOUT_MS = 5000;
const RETRY_DELAY_MS = 300;

type Listener = Pick<CommonOptions, "onEvent">;

/** Tells the monitors about `work`. One that fails is a warning, never a failed backup. */
export async function monitored(
  values: Values<typeof MONITORING>,
  listener: Listener,
  work: () => Promise<JobOutcome[]>,
): Promise<JobOutcome[]> {
  const { "metrics-file": file, "heartbeat-url": heartbeat, "webhook-url": webhook } = values;
  return withHeartbeat(heartbeat, listener, async () => {
    const jobs = await work();
    const report = { ...summarise(jobs), host: hostname(), time: new Date().toISOString() };
    await Promise.all([
      file &&
        orWarn(listener, `write the metrics to ${file}`, writeMetrics(file, jobs, Date.now())),
      webhook &&
        orWarn(listener, `call the webhook at ${new URL(webhook).host}`, call(webhook, report)),
    ]);
    return jobs;
  });
}

export function summarise(jobs: JobOutcome[]) {
  const failed = jobs.filter(({ ok }) => !ok).length;
  return { ok: failed === 0, succeeded: jobs.length - failed, failed, jobs };
}

export async function withHeartbeat(
  url: string | undefined,
  listener: Listener,
  work: () => Promise<JobOutcome[]>,
): Promise<JobOutcome[]> {
  if (!url) return work();
  const ping = (suffix: string) => {
    const address = new URL(url);
    if (suffix) address.pathname = address.pathname.replace(/\/?$/, `/${suffix}`);
    return orWarn(listener, `ping the heartbeat at ${address.host}`, call(address.href));
  };
  // The backup does not wait for it, but the closing ping must not overtake it.
  const started = ping("start");
  let ok = false;
  try {
    const outcomes = await work();
    ok = summarise(outcomes).ok;
    return outcomes;
  } finally {
    await started;
    await ping(ok ? "" : "fail");
  }
}

async function orWarn({ onEvent }: Listener, what: string, attempt: Promise<void>): Promise<void> {
  await attempt.catch((error: unknown) => {
    onEvent?.({
      type: "warning",
      code: "MONITOR_FAILED",
      message: `Could not ${what}: ${messageOf(error)}`,
    });
  });
}

/** Through the SDK's pipeline, which knows about proxies. A monitor's URL is a secret. */
async function call(url: string, body?: object): Promise<void> {
  const http = await import("@azure/core-rest-pipeline");
  const pipeline = http.createPipelineFromOptions({ retryOptions: { maxRetries: 0 } });
  const address = new URL(url);
  const headers = http.createHttpHeaders(body ? { "content-type": "application/json" } : {});
  if (address.username) {
    const login = decodeURIComponent(`${address.username}:${address.password}`);
    headers.set("authorization", `Basic ${Buffer.from(login).toString("base64")}`);
  }
  for (let attempt = 1; ; attempt++) {
    const abortSignal = AbortSignal.timeout(TIMEOUT_MS);
    const request = http.createPipelineRequest({
      url,
      method: body ? "POST" : "GET",
      body: body && JSON.stringify(body),
      headers,
      abortSignal,
      allowInsecureConnection: true,
    });
    const problem = await pipeline.sendRequest(http.createDefaultHttpClient(), request).then(
      ({ status }) => (status < 300 ? undefined : `it answered ${status}`),
      (error: { code?: string }) =>
        abortSignal.aborted ? "no answer in time" : (error.code ?? "no answer"),
    );
    if (!problem) return;
    if (attempt === 2 || abortSignal.aborted) throw new Error(problem);
    await sleep(RETRY_DELAY_MS);
  }
}
