import { createPrivateKey, createPublicKey, randomBytes, sign, verify } from "node:crypto";
import type { BackupAddress } from "../../addresses/backup.ts";
import type { FileRecord } from "./record.ts";

// A seal is an Ed25519 signature, and not an HMAC, so that a pruner which cannot see the source
// can still tell the layers of one writer from those of another.
const PRIVATE_KEY_PREFIX = "302e020100300506032b657004220420";
const SEAL = /^([0-9a-f]{64})([0-9a-f]{128})$/;

export const newSecret = (): string => randomBytes(32).toString("hex");
export const isSecret = (text = ""): boolean => /^[0-9a-f]{64}$/.test(text);

const privateKeyOf = (secret: string) =>
  createPrivateKey({
    key: Buffer.from(PRIVATE_KEY_PREFIX + secret, "hex"),
    format: "der",
    type: "pkcs8",
  });

/** The public key by which readers know whoever holds this secret. */
export function sealerOf(secret: string): string {
  const { x = "" } = createPublicKey(privateKeyOf(secret)).export({ format: "jwk" });
  return Buffer.from(x, "base64url").toString("hex");
}

/** A public key and its signature. */
const sealOf = (text: string, secret: string) =>
  sealerOf(secret) + sign(null, Buffer.from(text), privateKeyOf(secret)).toString("hex");

function signerOf(text: string, seal: unknown): string | undefined {
  const [, sealer, signature] = (typeof seal === "string" && SEAL.exec(seal)) || [];
  if (!sealer || !signature) return undefined;
  const x = Buffer.from(sealer, "hex").toString("base64url");
  const key = createPublicKey({ key: { kty: "OKP", crv: "Ed25519", x }, format: "jwk" });
  return verify(null, Buffer.from(text), key, Buffer.from(signature, "hex")) ? sealer : undefined;
}

/** The record as JSON, with a seal over all of it if there is a secret. */
export function sealedText(record: FileRecord, secret: string | undefined): string {
  const text = JSON.stringify(record);
  if (!secret) return text;
  return JSON.stringify({ ...record, index: { ...record.index, seal: sealOf(text, secret) } });
}

/** Who sealed a record. Undefined if nobody did, or if it has been changed since. */
export const sealerIn = (text: string, { index: { seal } }: FileRecord): string | undefined =>
  typeof seal === "string" ? signerOf(text.replace(`,"seal":"${seal}"`, ""), seal) : undefined;

/** It names the vault, so that it is void in a layer that a thief has put in another. A drive has no fixed path. */
const membership = ({ url, identity }: BackupAddress, sealer: string) =>
  `member ${sealer} ${url ? identity : ""}`;

/** Shows that the holder of `secret` has taken a sealer of this vault for one of its own. */
export const vouchFor = (vault: BackupAddress, sealer: string, secret: string): string =>
  sealOf(membership(vault, sealer), secret);

export const voucherOf = (
  vault: BackupAddress,
  sealer: string,
  seal: unknown,
): string | undefined => signerOf(membership(vault, sealer), seal);
