import { Content } from "../content/content.ts";
import { ServiceError } from "../http/errors.ts";
import type { Address } from "../http/fields.ts";
import type { World } from "../world.ts";
import { blobEntry, type Container } from "./container.ts";
import { newBlobState } from "./model.ts";

/** In a hierarchical namespace a blob brings its folders into being, and they outlive it. */
export function addParentFolders(world: World, address: Address): void {
  if (!world.account(address.account).options.hierarchicalNamespace) return;
  for (const blob of parentsOf(address.blob)) {
    const folder = blobEntry(world, { ...address, blob });
    folder.base ??= {
      ...newBlobState(world.clock, "BlockBlob", new Content(0)),
      metadata: { hdi_isfolder: "true" },
      isFolder: true,
    };
  }
}

/** One name cannot be both a file and a folder. */
export function checkPathIsFree({ blobs }: Container, name: string): void {
  const isFile = (parent: string) => {
    const base = blobs.get(parent)?.base;
    return base !== undefined && !base.isFolder;
  };
  if (!blobs.get(name)?.base?.isFolder && !parentsOf(name).some(isFile)) return;
  throw new ServiceError(409, "PathConflict", "A file and a folder cannot share a path.");
}

export function checkFolderIsEmpty({ blobs }: Container, folder: string): void {
  if (![...blobs].some(([name, { base }]) => base && name.startsWith(`${folder}/`))) return;
  throw new ServiceError(409, "DirectoryIsNotEmpty", "The folder is not empty.");
}

export function notWithHierarchy(feature: string): ServiceError {
  const code = "FeatureNotYetSupportedForHierarchicalNamespaceAccounts";
  const message = "Specified feature is not yet supported for hierarchical namespace accounts.";
  return new ServiceError(409, code, message, { details: { FeatureName: feature } });
}

function parentsOf(name: string): string[] {
  return [...name.matchAll(/(?<=.)\//g)].map(({ index }) => name.slice(0, index));
}
