import * as fs from "node:fs";
import { join } from "node:path";
import { qcow2View } from "./qcow2.ts";

/**
 * Every kind of store behind one face, so that one suite covers them all. `view` reads a point
 * without azbackup; `names` lists all that the backup has put anywhere.
 */
export const STORE_KINDS = {
  "page blob": pageBlob,
  vault: azureVault,
  "local vault": localVault,
};

export const VAULT_KINDS = { vault: azureVault, "local vault": localVault };

function pageBlob({ azure }, name = "disk") {
  const blob = azure.blob("backups", `${name}.vhd`);
  const container = azure.container("backups");
  return {
    url: blob.url,
    prefix: `${container.url}/`,
    view: ({ id }) => blob.at(id),
    names: () => container.blobNames().filter((other) => other.startsWith(`${name}.vhd`)),
  };
}

function vault(face) {
  return {
    ...face,
    isVault: true,
    view: ({ layer }) => qcow2View(face.file, layer),
    layers: () => face.names().filter((name) => /^\d+\.qcow2$/.test(name)),
    /** Puts the files where QEMU can read them. */
    download(folder) {
      fs.rmSync(folder, { recursive: true, force: true });
      fs.mkdirSync(folder);
      for (const name of face.names()) fs.writeFileSync(join(folder, name), face.file(name).read());
      return folder;
    },
  };
}

export function azureVault({ azure }, name = "disk", container = azure.container("backups")) {
  const folder = `${name}.vault/`;
  const file = (name) => container.blob(folder + name);
  const all = () => (container.exists ? container.blobNames() : []);
  return vault({
    url: container.blob(`${name}.vault`).url,
    sasUrl: (permissions) => container.blob(`${name}.vault`).sasUrl(permissions),
    prefix: `${container.url}/`,
    inAzure: true,
    file,
    names: () =>
      all()
        .filter((other) => other.startsWith(folder) && container.blob(other).exists)
        .map((other) => other.slice(folder.length)),
    put: (name, bytes) => file(name).putBlocks(bytes),
    remove: (name) => file(name).delete(),
    corrupt: (name, offset) => file(name).corrupt(offset),
  });
}

export function localVault({ folder }, name = "disk") {
  const url = join(folder, "vaults", `${name}.vault`);
  const remove = (name) => fs.rmSync(join(url, name), { force: true });
  const put = (name, bytes) => (remove(name), fs.writeFileSync(join(url, name), bytes));
  const file = (name) => {
    const bytes = fs.readFileSync(join(url, name));
    const read = (offset = 0, length = bytes.length) => bytes.subarray(offset, offset + length);
    return { size: bytes.length, read };
  };
  return vault({
    url,
    prefix: join(folder, "vaults/"),
    file,
    names: () => (fs.existsSync(url) ? fs.readdirSync(url).sort() : []),
    put,
    remove,
    corrupt(name, offset) {
      const bytes = file(name).read();
      bytes[offset] ^= 0xff;
      put(name, bytes);
    },
  });
}

/** The record at the end of a vault's file, found as docs/format.md says. */
export function recordIn(file) {
  const length = Number(file.read(file.size - 16, 8).readBigUInt64BE());
  return JSON.parse(file.read(file.size - 48 - length, length));
}
