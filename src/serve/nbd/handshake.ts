import type { Disk, Export } from "../disk.ts";
import { ALLOCATION, EXPORT_FLAG, HANDSHAKE, INFO, MAGIC, OPTION, REPLY } from "./protocol.ts";
import { MAX_OPTION_BYTES, MAX_PAYLOAD, Violation } from "./protocol.ts";
import { Fields, HungUp, lengthOf, u16, u32, u64, type Wire } from "./wire.ts";

const PREFERRED_BLOCK = 4096;
const OLD_STYLE_PADDING = 124;

/** What a client and the server have agreed on. */
export interface Terms {
  chosen: Export;
  structured: boolean;
  /** Whether it may ask where the holes are. */
  allocation: boolean;
}

type Reply = (type: number, ...data: Buffer[]) => Promise<void>;

/** Fixed newstyle negotiation. The empty name stands for the first export. */
export class Handshake {
  #structured = false;
  #allocationFor?: Export;

  constructor(
    private readonly wire: Wire,
    private readonly exports: Export[],
  ) {}

  async negotiate(): Promise<Terms> {
    const { wire } = this;
    const offered = HANDSHAKE.fixedNewstyle | HANDSHAKE.noZeroes;
    await wire.send([u64(MAGIC.greeting), u64(MAGIC.option), u16(offered)]);
    const flags = (await wire.fields(4)).u32();
    if (flags & ~offered) throw new Violation("it does not speak NBD");
    for (;;) {
      const header = await wire.fields(16);
      if (header.u64() !== MAGIC.option) throw new Violation("an option has the wrong magic");
      const [option, length] = [header.u32(), header.u32()];
      if (length > MAX_OPTION_BYTES) throw new Violation(`an option takes ${length} bytes`);
      const data = await wire.receive(length);
      const chosen =
        option === OPTION.exportName
          ? await this.#chooseByName(data.toString(), flags)
          : await this.#answer(option, data);
      if (chosen) {
        return { chosen, structured: this.#structured, allocation: this.#allocationFor === chosen };
      }
    }
  }

  #find(wanted: string): Export | undefined {
    return wanted === "" ? this.exports[0] : this.exports.find(({ name }) => name === wanted);
  }

  /** The older way to choose, in which the only refusal is to hang up. */
  async #chooseByName(name: string, flags: number): Promise<Export> {
    const chosen = this.#find(name);
    if (!chosen) throw new Violation("it asked for an export that does not exist");
    const padding = Buffer.alloc(flags & HANDSHAKE.noZeroes ? 0 : OLD_STYLE_PADDING);
    await this.wire.send([...describe(chosen.disk), padding]);
    return chosen;
  }

  /** Returns the export once the client has chosen one. */
  async #answer(option: number, data: Buffer): Promise<Export | void> {
    const reply: Reply = (type, ...body) =>
      this.wire.send([
        u64(MAGIC.optionReply),
        u32(option),
        u32(type),
        u32(lengthOf(body)),
        ...body,
      ]);
    switch (option) {
      case OPTION.abort:
        await reply(REPLY.ack);
        throw new HungUp();
      case OPTION.list:
        if (data.length > 0) return reply(REPLY.invalid);
        for (const { name } of this.exports) {
          await reply(REPLY.server, u32(Buffer.byteLength(name)), Buffer.from(name));
        }
        return reply(REPLY.ack);
      case OPTION.structuredReply:
        if (data.length > 0) return reply(REPLY.invalid);
        this.#structured = true;
        return reply(REPLY.ack);
      case OPTION.info:
        return void (await this.#tellOfExport(new Fields(data), reply));
      case OPTION.go:
        return this.#tellOfExport(new Fields(data), reply);
      case OPTION.listMetaContext:
      case OPTION.setMetaContext:
        return this.#tellOfContexts(new Fields(data), option === OPTION.setMetaContext, reply);
      default:
        return reply(REPLY.unsupported);
    }
  }

  async #tellOfExport(fields: Fields, reply: Reply): Promise<Export | void> {
    const found = this.#find(fields.text());
    const asked = new Set<number>();
    for (let left = fields.u16(); left > 0; left--) asked.add(fields.u16());
    if (!found) return this.#refuseName(reply);
    await reply(REPLY.info, u16(INFO.export), ...describe(found.disk));
    if (asked.has(INFO.name)) await reply(REPLY.info, u16(INFO.name), Buffer.from(found.name));
    await reply(REPLY.info, u16(INFO.blockSize), u32(1), u32(PREFERRED_BLOCK), u32(MAX_PAYLOAD));
    await reply(REPLY.ack);
    return found;
  }

  async #tellOfContexts(fields: Fields, setting: boolean, reply: Reply): Promise<void> {
    const found = this.#find(fields.text());
    const queries: string[] = [];
    for (let left = fields.u32(); left > 0; left--) queries.push(fields.text());
    if (setting) this.#allocationFor = undefined;
    if (setting && !this.#structured) return reply(REPLY.invalid);
    if (!found) return this.#refuseName(reply);
    const listsAll = !setting && (queries.length === 0 || queries.includes("base:"));
    if (listsAll || queries.includes(ALLOCATION.name)) {
      if (setting) this.#allocationFor = found;
      await reply(
        REPLY.metaContext,
        u32(setting ? ALLOCATION.id : 0),
        Buffer.from(ALLOCATION.name),
      );
    }
    await reply(REPLY.ack);
  }

  #refuseName(reply: Reply): Promise<void> {
    const names = this.exports.map(({ name }) => name).join(", ");
    return reply(REPLY.unknown, Buffer.from(`The exports are: ${names}`.slice(0, 1000)));
  }
}

/** All connections share one cache and one overlay, so a client may use several at once. */
function describe({ size, writer }: Disk): Buffer[] {
  const { hasFlags, canMultiConn, readOnly, sendFlush, sendFua, sendWriteZeroes } = EXPORT_FLAG;
  const access = writer ? sendFlush | sendFua | sendWriteZeroes : readOnly;
  return [u64(size), u16(hasFlags | canMultiConn | access)];
}
