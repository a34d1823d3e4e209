import { createHash } from "node:crypto";
import { BlobClient, BlockBlobClient, PageBlobClient } from "@azure/storage-blob";
import { parseBackup } from "../../src/addresses/backup.ts";
import { newSecret, sealedText, sealerOf, vouchFor } from "../../src/stores/vault/seals.ts";
import { noise } from "./sources.ts";
import { recordIn, resealed } from "./stores.ts";

export const layerName = (number) => `${String(number).padStart(6, "0")}.qcow2`;

/** Someone with a SAS for a vault's container, who uses Azure's SDK and knows the format. */
export function thiefIn(azure, vault, permissions = "rcl") {
  const urlOf = (name) => vault.file(name).sasUrl(permissions);
  const secret = newSecret();
  const put = (name, bytes, options) =>
    new BlockBlobClient(urlOf(name)).upload(bytes, bytes.length, options);
  let serial = 0;
  return {
    put,
    /**
     * Adds a point with the bytes of the full layer `from`. It claims to be of the same snapshot as
     * the layer `like`, at `time`, and has no valid seal unless it is `sealed` with the thief's own.
     */
    async forge(
      name,
      {
        from,
        like = from,
        time = azure.now(),
        sealed,
        setSecret,
        copierSecret,
        point,
        record: more,
        lock,
      },
    ) {
      const at = new Date(time).toISOString();
      const id = at.replace("Z", `9${String(++serial).padStart(3, "0")}Z`);
      const model = recordIn(vault.file(like)).point;
      const bytes = resealed(vault.file(from), (record) => {
        const claims = { ...model, id, time: at, snapshotTime: at, size: record.size, ...point };
        const forged = { ...record, file: name, point: claims, ...more };
        if (!sealed) return forged;
        const vouchedWith = (other) =>
          vouchFor(parseBackup(urlOf(name).replace(`/${name}`, "")), sealerOf(secret), other);
        if (setSecret) forged.setSeal = vouchedWith(setSecret);
        if (copierSecret) forged.origin = { ...forged.origin, seal: vouchedWith(copierSecret) };
        return JSON.parse(
          sealedText({ ...forged, index: { ...record.index, seal: undefined } }, secret),
        );
      });
      await put(
        name,
        bytes,
        lock && { immutabilityPolicy: { expiriesOn: lock, policyMode: "Locked" } },
      );
      return point?.id ?? id;
    },
    /** Claims a dead run's progress for blocks of its own, and more of it than that run did. */
    async forgeProgress() {
      const RUN = "0123456789";
      const name = vault.names().find((one) => one.endsWith(".progress") && !one.includes(RUN));
      if (!name) return;
      const staged = new BlockBlobClient(urlOf(recordIn(vault.file(name)).file));
      const { uncommittedBlocks = [] } = await staged.getBlockList("uncommitted").catch(() => ({}));
      for (const { name: id, size } of uncommittedBlocks) {
        const own = Buffer.from(id, "base64");
        own.write(RUN, "hex");
        await staged.stageBlock(own.toString("base64"), noise(size, 1), size);
      }
      const bytes = resealed(vault.file(name), ({ index }, body) => {
        for (let at = 0; at < body.length; at += 40) body.write(RUN, at + 19, "hex");
        index.sha256 = createHash("sha256").update(body).digest("hex");
      });
      for (const part of [1, 2, 3])
        await put(`${name.split(".")[0]}.${RUN}.${part}.progress`, bytes);
    },
    pageBlob: (name) => new PageBlobClient(urlOf(name)).create(512),
    stage: (name, id = btoa("short"), bytes = Buffer.from("x")) =>
      new BlockBlobClient(urlOf(name)).stageBlock(id, bytes, bytes.length),
    snapshot: (name) => new BlobClient(urlOf(name)).createSnapshot(),
  };
}
