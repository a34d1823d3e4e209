import { ContainerClient } from "@azure/storage-blob";
import { AzbackupError } from "../../errors.ts";
import { containerUrlOf, withQuery } from "./address.ts";
import type { Blob, Metadata } from "./blob.ts";
import { requireWholeXml } from "../http/failure.ts";
import { answered, ignoring } from "../http/service-error.ts";

export interface ListedBlob {
  name: string;
  type?: string;
  snapshot?: string;
  /** Only in a listing of versions. */
  oldVersion?: string;
  metadata: Metadata;
  /** Azure leaves the metadata of a blob with a customer-provided key out of listings. */
  metadataHidden: boolean;
}

const containerOf = ({ address, access }: Blob) =>
  new ContainerClient(withQuery(containerUrlOf(address), access.credentials.sas), access.pipeline);

/** Every blob and its snapshots or versions, whose name starts with `blob`'s, up to the name `last`. */
export async function* listByPrefix(
  blob: Blob,
  last?: string,
  what: "snapshots" | "versions" = "snapshots",
): AsyncGenerator<ListedBlob> {
  const include = what === "versions" ? { includeVersions: true } : { includeSnapshots: true };
  const prefix = blob.address.name || undefined;
  let marker: string | undefined;
  do {
    const page = await blob.call(
      { operation: "List Blobs", action: `list the ${what} of`, needs: "l" },
      async (_, abortSignal) => {
        const pages = containerOf(blob)
          .listBlobsFlat({ abortSignal, prefix, includeMetadata: true, ...include })
          .byPage({ continuationToken: marker });
        return requireWholeXml(await firstPage(pages), "EnumerationResults");
      },
    );
    marker = page.continuationToken;
    for (const { name, snapshot, versionId, isCurrentVersion, metadata, properties } of page.segment
      .blobItems) {
      if (last !== undefined && name > last) marker = undefined;
      yield {
        name,
        type: properties.blobType,
        snapshot: snapshot || undefined,
        oldVersion: isCurrentVersion ? undefined : versionId,
        metadata: lowerCaseKeys(metadata),
        metadataHidden: Boolean(properties.customerProvidedKeySha256),
      };
    }
  } while (marker);
}

export async function firstPage<T>(pages: AsyncIterator<T>): Promise<T> {
  return (await pages.next()).value as T;
}

const lowerCaseKeys = (metadata: Metadata = {}): Metadata =>
  Object.fromEntries(Object.entries(metadata).map(([key, value]) => [key.toLowerCase(), value]));

async function createContainer(blob: Blob): Promise<void> {
  await blob
    .call(
      { operation: "Create Container", action: "create the container of", needs: "w" },
      (_, abortSignal) => containerOf(blob).create({ abortSignal }),
    )
    .catch(ignoring("ContainerAlreadyExists"));
}

/** Runs `create`, and makes the container first if that turns out to be missing. */
export async function withContainer<T>(blob: Blob, create: () => Promise<T>): Promise<T> {
  try {
    return await create();
  } catch (error) {
    if (!answered(error, "ContainerNotFound")) throw error;
  }
  const { container, side } = blob.address;
  try {
    await createContainer(blob);
  } catch (error) {
    if (!answered(error, 403)) throw error;
    throw new AzbackupError(
      "PERMISSION_DENIED",
      `The ${side} container ${containerUrlOf(blob.address)} does not exist, and these credentials may not create it.`,
      `Check its name, or create it: az storage container create --name ${container}`,
      side,
    );
  }
  blob.session.notice("CONTAINER_CREATED", `Created the container ${container}.`);
  return create();
}
