import type { Account } from "../account.ts";
import type { Clock, Revision } from "../clock.ts";
import { Content, roundDown, roundUp } from "../content/content.ts";
import { ServiceError } from "../http/errors.ts";
import type { Metadata } from "../http/fields.ts";

const MAX_SNAPSHOTS = 200;

export interface FileState {
  content: Content;
  revision: Revision;
  metadata: Metadata;
}

/** A share at one moment. Paths are keyed by `Share.key`. */
export interface ShareState {
  revision: Revision;
  metadata: Metadata;
  directories: Set<string>;
  files: Map<string, FileState>;
  leased?: boolean;
}

export class Share {
  readonly live: ShareState;
  /** Oldest first. */
  readonly snapshots = new Map<string, ShareState>();
  readonly protocol: "SMB" | "NFS";
  readonly #clock: Clock;

  constructor(clock: Clock, protocol: "SMB" | "NFS", metadata: Metadata = {}) {
    this.#clock = clock;
    this.protocol = protocol;
    const revision = clock.revision();
    this.live = { revision, metadata, directories: new Set([""]), files: new Map() };
  }

  /** SMB ignores letter case. */
  key(path: string): string {
    return this.protocol === "SMB" ? path.toLowerCase() : path;
  }

  select(snapshot: string | undefined): ShareState {
    const state = snapshot === undefined ? this.live : this.snapshots.get(snapshot);
    if (state) return state;
    const message = "The specified share snapshot does not exist.";
    throw new ServiceError(404, "ShareSnapshotNotFound", message);
  }

  file(path: string, snapshot?: string): FileState {
    const state = this.select(snapshot);
    this.checkParent(path, state);
    const file = state.files.get(this.key(path));
    if (!file) throw resourceNotFound();
    return file;
  }

  checkParent(path: string, state = this.live): void {
    if (state.directories.has(this.key(path.split("/").slice(0, -1).join("/")))) return;
    throw new ServiceError(404, "ParentNotFound", "The specified parent path does not exist.");
  }

  /** Replaces any file that is there. */
  createFile(path: string, size: number, metadata: Metadata = {}): FileState {
    this.checkParent(path);
    if (this.live.directories.has(this.key(path))) {
      throw new ServiceError(409, "ResourceTypeMismatch", "A directory has that name.");
    }
    const file = { content: new Content(size), revision: this.#clock.revision(), metadata };
    this.live.files.set(this.key(path), file);
    return file;
  }

  takeSnapshot(metadata = this.live.metadata): string {
    if (this.snapshots.size >= MAX_SNAPSHOTS) {
      const message = "The total number of snapshots for the share is over the limit.";
      throw new ServiceError(409, "ShareSnapshotCountExceeded", message);
    }
    const files = new Map<string, FileState>();
    for (const [path, file] of this.live.files) {
      files.set(path, { ...file, content: file.content.snapshot() });
    }
    const id = this.#clock.uniqueTime();
    const directories = new Set(this.live.directories);
    this.snapshots.set(id, { ...this.live, metadata: { ...metadata }, directories, files });
    return id;
  }
}

/** Frees whole units of 512 bytes, and writes zeros to the partly covered ones at the edges. */
export function clearFileRange(content: Content, start: number, end: number): void {
  const innerStart = Math.min(roundUp(start), end);
  const innerEnd = Math.max(roundDown(end), innerStart);
  content.clear(start, innerStart, "blanked");
  content.clear(innerStart, innerEnd);
  content.clear(innerEnd, end, "blanked");
}

export function findShare(account: Account, name: string): Share {
  const share = account.shares.get(name);
  if (!share) throw shareNotFound();
  return share;
}

export function shareNotFound(): ServiceError {
  return new ServiceError(404, "ShareNotFound", "The specified share does not exist.");
}

export function resourceNotFound(): ServiceError {
  return new ServiceError(404, "ResourceNotFound", "The specified resource does not exist.");
}
