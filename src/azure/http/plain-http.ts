import { createPipelineFromOptions, createPipelineRequest } from "@azure/core-rest-pipeline";
import type { PipelineRequestOptions, PipelineResponse } from "@azure/core-rest-pipeline";
import { checkProxySetting, routedClient } from "./proxy.ts";

/** A request to something other than Azure, through the same proxy. */
export async function plainRequest(
  request: PipelineRequestOptions,
  maxRetries: number,
): Promise<PipelineResponse> {
  checkProxySetting();
  const pipeline = createPipelineFromOptions({ retryOptions: { maxRetries } });
  return pipeline.sendRequest(routedClient(), createPipelineRequest(request));
}
