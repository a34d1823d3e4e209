/**
 * A guest's names are bytes, which need not be UTF-8. They are held one byte to a character, so
 * that they come through unchanged, and are decoded only to be shown.
 */
export type ByteString = string;

export const toBytes = (text: string): ByteString => Buffer.from(text).toString("latin1");
export const toBuffer = (bytes: ByteString): Buffer => Buffer.from(bytes, "latin1");
export const toText = (bytes: ByteString): string => toBuffer(bytes).toString();

export const childOf = (folder: ByteString, name: ByteString): ByteString =>
  `${folder.replace(/\/$/, "")}/${name}`;

/** Whether a name, put after a folder's path, can only mean something in that folder. */
export const isPlainName = (name: ByteString): boolean =>
  !/^\.{0,2}$/.test(name) && !/[/\0]/.test(name);
