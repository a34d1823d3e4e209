import { randomUUID } from "node:crypto";
import { open, unlink, type FileHandle } from "node:fs/promises";
import { join } from "node:path";

/** A file without a name, so that nothing is left of it however the process ends. */
export class TemporaryFile {
  private constructor(private readonly handle: FileHandle) {}

  static async in(folder: string): Promise<TemporaryFile> {
    const path = join(folder, `azbackup-${randomUUID()}`);
    const handle = await open(path, "wx+", 0o600);
    await unlink(path);
    return new TemporaryFile(handle);
  }

  /** Fills `into`, but leaves what lies past the file's end as it is. */
  async read(offset: number, into: Uint8Array): Promise<void> {
    for (let at = 0; at < into.length;) {
      const { bytesRead } = await this.handle.read(into, at, into.length - at, offset + at);
      if (bytesRead === 0) return;
      at += bytesRead;
    }
  }

  async write(offset: number, data: Uint8Array): Promise<void> {
    for (let at = 0; at < data.length;) {
      at += (await this.handle.write(data, at, data.length - at, offset + at)).bytesWritten;
    }
  }

  close(): Promise<void> {
    return this.handle.close();
  }
}
