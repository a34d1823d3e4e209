// The numbers of the NBD protocol, named as in its specification but without their prefixes.
import { MiB } from "../../plan/ranges.ts";

export const MAGIC = {
  greeting: 0x4e42444d41474943n,
  option: 0x49484156454f5054n,
  optionReply: 0x3e889045565a9n,
  request: 0x25609513,
  simpleReply: 0x67446698,
  structuredReply: 0x668e33ef,
};

export const HANDSHAKE = { fixedNewstyle: 1, noZeroes: 2 };

export const OPTION = {
  exportName: 1,
  abort: 2,
  list: 3,
  info: 6,
  go: 7,
  structuredReply: 8,
  listMetaContext: 9,
  setMetaContext: 10,
};

export const REPLY = {
  ack: 1,
  server: 2,
  info: 3,
  metaContext: 4,
  unsupported: 0x80000001,
  invalid: 0x80000003,
  unknown: 0x80000006,
};

export const INFO = { export: 0, name: 1, blockSize: 3 };

export const EXPORT_FLAG = {
  hasFlags: 1,
  readOnly: 2,
  sendFlush: 4,
  sendFua: 8,
  sendWriteZeroes: 64,
  canMultiConn: 256,
};

export const COMMAND = { read: 0, write: 1, disconnect: 2, flush: 3, zero: 6, blockStatus: 7 };
export const COMMAND_FLAG = { requestOne: 8 };
export const CHUNK = { data: 1, blockStatus: 5, error: 0x8001 };
export const CHUNK_FLAG = { done: 1 };
export const ERRNO = { EPERM: 1, EIO: 5, EINVAL: 22, ENOSPC: 28 };

export const ALLOCATION = { name: "base:allocation", id: 1, data: 0, holeOfZeros: 3 };

/** What clients take a server to accept unless it says otherwise. */
export const MAX_PAYLOAD = 32 * MiB;
export const MAX_OPTION_BYTES = 16 * 1024;

/** The client has broken the protocol, so its connection ends. */
export class Violation extends Error {}
