import type { Kind, ResourceName } from "./model.ts";

export const DEFAULT_SUBSCRIPTION = "00000000-0000-0000-0000-000000000000";
export const DEFAULT_RESOURCE_GROUP = "production";
export const DEFAULT_LOCATION = "westeurope";

/** Where a handle puts a resource. */
export interface Placement {
  subscription?: string;
  resourceGroup?: string;
  tags?: Record<string, string>;
}

export function nameOf(kind: Kind, name: string, placement: Placement): ResourceName {
  const { subscription = DEFAULT_SUBSCRIPTION, resourceGroup = DEFAULT_RESOURCE_GROUP } = placement;
  return { subscription, resourceGroup, kind, name };
}
