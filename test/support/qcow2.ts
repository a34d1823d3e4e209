import assert from "node:assert/strict";

const CLUSTER = 65_536;
const offsetIn = (table, at) =>
  (table.readUInt32BE(at) & 0xff_ffff) * 2 ** 32 + ((table.readUInt32BE(at + 4) & ~0x1ff) >>> 0);

/** Yields the index and the position of each entry of a table that is not empty. */
function* entriesIn(table) {
  for (let at = 0; at < table.length; at += 8) {
    if (table.readUInt32BE(at) !== 0 || table.readUInt32BE(at + 4) !== 0) yield [at / 8, at];
  }
}

/** The clusters that hold data, by their offset on the disk. */
function clustersOf(open, name) {
  const file = open(name);
  const header = file.read(0, 512);
  assert.equal(header.toString("latin1", 0, 4), "QFI\xfb");
  const size = Number(header.readBigUInt64BE(24));
  const nameAt = Number(header.readBigUInt64BE(8));
  const backing = header.toString("utf8", nameAt, nameAt + header.readUInt32BE(16));
  const clusters = backing ? clustersOf(open, backing).clusters : new Map();
  for (const [start, cluster] of clusters) {
    if (start >= size) clusters.delete(start);
    else cluster.length = Math.min(cluster.length, size - start);
  }
  const first = file.read(Number(header.readBigUInt64BE(40)), 8 * header.readUInt32BE(36));
  for (const [table, tableAt] of entriesIn(first)) {
    const second = file.read(offsetIn(first, tableAt), CLUSTER);
    for (const [index, at] of entriesIn(second)) {
      const start = (table * (CLUSTER / 8) + index) * CLUSTER;
      const length = Math.min(CLUSTER, size - start);
      if (second[at + 7] & 1) clusters.delete(start);
      else clusters.set(start, { file, position: offsetIn(second, at), length });
    }
  }
  return { size, clusters };
}

/**
 * A layer's disk as QEMU finds it, by the header and the tables alone. It shares no code with
 * azbackup's reader, and is quick enough for the simulation.
 */
export function qcow2View(open, name) {
  const { size, clusters } = clustersOf(open, name);
  const read = (offset = 0, length = size - offset) => {
    const bytes = Buffer.alloc(length);
    for (let start = offset - (offset % CLUSTER); start < offset + length; start += CLUSTER) {
      const cluster = clusters.get(start);
      const data = cluster?.file.read(cluster.position, cluster.length);
      data?.copy(
        bytes,
        Math.max(0, start - offset),
        Math.min(data.length, Math.max(0, offset - start)),
      );
    }
    return bytes;
  };
  const ranges = () => [...clusters].map(([start, { length }]) => ({ start, end: start + length }));
  const equals = (other, length) => {
    if (length === undefined && other.size !== size) return false;
    return [...ranges(), ...other.ranges()].every(({ start, end }) => {
      const count = Math.min(end, length ?? size) - start;
      return count <= 0 || read(start, count).equals(other.read(start, count));
    });
  };
  return { size, read, ranges, equals };
}
