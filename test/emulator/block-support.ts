import { ContainerClient } from "@azure/storage-blob";
import type { BlockBlobClient, BlockBlobCommitBlockListOptions } from "@azure/storage-blob";
import type { ContainerListBlobsOptions } from "@azure/storage-blob";
import { beforeEach } from "vitest";
import type { ContainerOptions } from "../../src/emulator/index.ts";
import { useEmulator } from "./support.ts";

export const DAY = 86_400_000;
export const DENIED = "403 AuthorizationPermissionMismatch";

export const blockId = (index: number) => btoa(String(index).padStart(6, "0"));

/** Writes the text as one block. */
export async function commit(
  blob: BlockBlobClient,
  text: string,
  options?: BlockBlobCommitBlockListOptions,
) {
  await blob.stageBlock(blockId(0), text, text.length);
  return blob.commitBlockList([blockId(0)], options);
}

/** An emulator with the container `vault`, and clients for its block blobs. */
export function useBlockBlobs({ secure = false } = {}) {
  const azure = useEmulator({ secure });
  const vault = (options?: ContainerOptions) => azure.emulator.createContainer("vault", options);
  /** By the account's key, or by a container SAS with these permissions. */
  const container = (permissions?: string) => {
    if (!permissions) return azure.service().getContainerClient("vault");
    const sas = azure.emulator.sas({ container: "vault", permissions });
    return new ContainerClient(`${vault().url}?${sas}`, undefined, azure.options);
  };
  beforeEach(() => void vault());
  return Object.assign(azure, {
    vault,
    container,
    blockBlob: (name: string, permissions?: string) =>
      container(permissions).getBlockBlobClient(name),
    list: async (options?: ContainerListBlobsOptions) => {
      const items = [];
      for await (const item of container().listBlobsFlat(options)) items.push(item);
      return items;
    },
  });
}
