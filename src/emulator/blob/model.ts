import type { Clock, Revision } from "../clock.ts";
import { Content } from "../content/content.ts";
import { lengthOf, type Piece } from "../content/pieces.ts";
import { ServiceError } from "../http/errors.ts";
import type { Metadata } from "../http/fields.ts";
import type { ReplyHeaders } from "../http/messages.ts";
import { BlockList } from "./block-list.ts";

export interface Policy {
  readonly until: number;
  readonly locked: boolean;
}

/** What version-level immutability gives one version or snapshot. */
export interface Protection {
  readonly policy?: Policy;
  readonly legalHold?: boolean;
}

export interface Encryption {
  scope?: string;
  /** Of a customer-provided key. */
  keySha256?: string;
}

/** A blob at one moment: the base blob, a snapshot or a version. */
export interface BlobState {
  type: "PageBlob" | "BlockBlob";
  content: Content;
  revision: Revision;
  created: number;
  metadata: Metadata;
  /** Content-Type and its like, by the names they are sent back under. */
  contentHeaders: Record<string, string | undefined>;
  sequenceNumber: number;
  blocks: BlockList;
  encryption: Encryption;
  protection: Protection;
  /** Undefined while the tier is inferred. */
  tier?: string;
  tierChangedAt?: number;
  /** In a hierarchical namespace. */
  isFolder?: boolean;
  versionId?: string;
  /** The `x-ms-copy-*` headers of a blob that Copy Blob made. */
  copyHeaders?: ReplyHeaders;
}

export function newBlobState(clock: Clock, type: BlobState["type"], content: Content): BlobState {
  return {
    type,
    content,
    revision: clock.revision(),
    created: clock.now(),
    metadata: {},
    contentHeaders: {},
    sequenceNumber: 0,
    blocks: new BlockList(),
    protection: {},
    encryption: {},
  };
}

export function contentOf(pieces: Piece[]): Content {
  const content = new Content(lengthOf(pieces));
  content.write(0, pieces);
  return content;
}

export function blobNotFound(): ServiceError {
  return new ServiceError(404, "BlobNotFound", "The specified blob does not exist.");
}
