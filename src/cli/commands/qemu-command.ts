import type { Serving } from "../../operations/serve.ts";

/** Where Debian's and Ubuntu's packages ovmf and qemu-efi-aarch64 put them. */
const UEFI = { x64: "/usr/share/ovmf/OVMF.fd", arm: "/usr/share/qemu-efi-aarch64/QEMU_EFI.fd" };

/**
 * A shell command that boots what is served. The guest gets no network, so that it cannot act as
 * the machine that it is a copy of.
 */
export function qemuCommand({ exports, writable }: Serving): string {
  const { architecture, hyperVGeneration, osType } = exports[0]?.point.disk ?? {};
  const arm = architecture === "Arm64";
  const machine = arm
    ? `qemu-system-aarch64 -machine virt,accel=kvm:tcg -cpu max -bios ${UEFI.arm}`
    : "qemu-system-x86_64 -machine q35,accel=kvm:tcg -cpu max";
  const firmware = !arm && hyperVGeneration === "V2" ? [`-bios ${UEFI.x64}`] : [];
  // Windows has no virtio driver of its own.
  const bus = osType === "Windows" && !arm ? "ide" : "virtio";
  // A guest must be able to write, so QEMU keeps the writes that the server would refuse.
  const settings = `format=raw,if=${bus}${writable ? "" : ",snapshot=on"}`;
  // A URI has its commas escaped, but not its quotes.
  const drives = exports.map(
    ({ uri }) => `-drive 'file=${uri.replaceAll("'", "%27")},${settings}'`,
  );
  return [machine, ...firmware, "-m 2G -nic none", ...drives].join(" ");
}
