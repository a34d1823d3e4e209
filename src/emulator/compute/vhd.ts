import { PAGE, type Content } from "../content/content.ts";
import { bytesOf, stored } from "../content/pieces.ts";

const COOKIE = "conectix";
const FIXED_DISK = 2;
const CHECKSUM_AT = 64;

/** The disk as a fixed VHD. `uniqueId` and `time` go into the footer, so each export's differs. */
export function withFooter(disk: Content, uniqueId: string, time: number): Content {
  const footer = Buffer.alloc(PAGE);
  footer.write(COOKIE, 0);
  footer.writeUInt32BE(2, 8); // features
  footer.writeUInt32BE(0x10000, 12); // format version
  footer.fill(0xff, 16, 24); // data offset: none
  footer.writeUInt32BE(Math.floor((time - Date.UTC(2000, 0)) / 1000), 24);
  footer.write("wa\0\0", 28); // creator
  footer.writeUInt32BE(0x70000, 32); // creator version
  footer.write("Wi2k", 36); // host
  footer.writeBigUInt64BE(BigInt(disk.size), 40);
  footer.writeBigUInt64BE(BigInt(disk.size), 48);
  footer.set(geometry(disk.size), 56);
  footer.writeUInt32BE(FIXED_DISK, 60);
  footer.write(uniqueId.replaceAll("-", ""), 68, "hex");
  footer.writeUInt32BE(checksum(footer), CHECKSUM_AT);

  const vhd = disk.snapshot();
  vhd.resize(disk.size + PAGE);
  vhd.write(disk.size, stored(footer));
  return vhd;
}

/** What keeps the content from being a fixed VHD, if anything. */
export function footerProblem(vhd: Content): string | undefined {
  const footer = bytesOf(vhd.read(Math.max(0, vhd.size - PAGE)));
  if (footer.toString("latin1", 0, 8) !== COOKIE) return `The cookie is not '${COOKIE}'.`;
  if (footer.readUInt32BE(CHECKSUM_AT) !== checksum(footer)) return "The checksum is wrong.";
  if (footer.readUInt32BE(60) !== FIXED_DISK) return "Only fixed VHDs are supported.";
  if (footer.readBigUInt64BE(48) !== BigInt(vhd.size - PAGE)) {
    return "The size in the footer is not the size of the data.";
  }
}

export function withoutFooter(vhd: Content): Content {
  const disk = vhd.copy();
  disk.resize(vhd.size - PAGE);
  return disk;
}

function checksum(footer: Buffer): number {
  const isOwnField = (at: number) => at >= CHECKSUM_AT && at < CHECKSUM_AT + 4;
  return ~footer.reduce((sum, byte, at) => (isOwnField(at) ? sum : sum + byte), 0) >>> 0;
}

/** Cylinders, heads and sectors per track, by the algorithm of the VHD specification. */
function geometry(size: number): number[] {
  const sectors = Math.min(size / PAGE, 65_535 * 16 * 255);
  let heads = Math.max(4, Math.ceil(Math.floor(sectors / 17) / 1024));
  let perTrack = 17;
  if (sectors >= 65_535 * 16 * 63) [heads, perTrack] = [16, 255];
  else if (heads > 16 || sectors / 17 >= heads * 1024) {
    [heads, perTrack] = [16, sectors / 31 >= 16 * 1024 ? 63 : 31];
  }
  const cylinders = Math.floor(sectors / perTrack / heads);
  return [cylinders >> 8, cylinders & 255, heads, perTrack];
}
