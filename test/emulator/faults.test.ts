import { beforeEach, describe, expect, it } from "vitest";
import { Throttle } from "../../src/emulator/http/throttle.ts";
import type { BlobHandle, Fault, Limits } from "../../src/emulator/index.ts";
import { outcome, useEmulator } from "./support.ts";

const azure = useEmulator();

let blob: BlobHandle;
beforeEach(() => void (blob = azure.emulator.createPageBlob("disks", "disk", 4096)));

function once(fault: Fault): void {
  azure.emulator.intercept = async () => {
    azure.emulator.intercept = undefined;
    return fault;
  };
}

describe("faults", () => {
  it("answer as told", async () => {
    once({ type: "reply", status: 503, headers: { "retry-after": "2" } });
    const { status, headers } = await azure.send(blob.sasUrl());
    expect([status, headers["x-ms-error-code"], headers["retry-after"]]).toEqual([
      503,
      "ServerBusy",
      "2",
    ]);
  });

  it.each([
    ["reset", 0],
    ["late", 0],
    ["lose-reply", 1],
    ["truncate", 1],
  ] as const)("%s breaks the connection, and leaves %i snapshots", async (type, count) => {
    once({ type });
    expect(await outcome(azure.pageBlob("disk").createSnapshot())).toBe("ECONNRESET");
    expect(blob.snapshots()).toHaveLength(count);
  });

  it("cut a body short", async () => {
    once({ type: "truncate" });
    await expect(azure.send(blob.sasUrl())).rejects.toThrow("aborted");
  });

  it("hang until the client gives up", async () => {
    const abort = new AbortController();
    azure.emulator.intercept = () => {
      setImmediate(() => abort.abort());
      return { type: "hang" };
    };
    const call = azure.pageBlob("disk").createSnapshot({ abortSignal: abort.signal });
    await expect(call).rejects.toThrow("aborted");
    expect(blob.snapshots()).toEqual([]);
  });

  it("land a late write past a new lease, but not past a new sequence number", async () => {
    const { emulator } = azure;
    const client = azure.pageBlob("disk");
    const source = emulator.createPageBlob("disks", "source", 4096);
    source.fill(0, 4096, 1);
    const sent = source.read(0, 512);
    for (const offset of [0, 512]) {
      once({ type: "late" });
      const conditions = { ifSequenceNumberEqualTo: 0 };
      await outcome(client.uploadPagesFromURL(source.sasUrl(), 0, offset, 512, { conditions }));
    }
    source.delete();
    const { leaseId } = await client.getBlobLeaseClient().acquireLease(15);

    expect(emulator.landLate(1)).toMatchObject([{ operation: "PutPageFromURL", status: 201 }]);
    await client.updateSequenceNumber("increment", undefined, { conditions: { leaseId } });
    expect(emulator.landLate()).toMatchObject([{ code: "SequenceNumberConditionNotMet" }]);
    expect(blob.read(0, 1024)).toEqual(Buffer.concat([Buffer.alloc(512), sent]));
  });

  it("judge any other late request as it lands", async () => {
    once({ type: "late" });
    await outcome(azure.pageBlob("disk").setMetadata({ stale: "yes" }));
    await azure.pageBlob("disk").getBlobLeaseClient().acquireLease(15);
    expect(azure.emulator.landLate()).toMatchObject([{ status: 412, code: "LeaseIdMissing" }]);
  });

  it("are dropped by a reset, with the data and the counters", async () => {
    const { emulator } = azure;
    emulator.settings.logRequests = true;
    once({ type: "late" });
    await outcome(azure.pageBlob("disk").createSnapshot());
    expect(emulator.log).toMatchObject([{ operation: "SnapshotBlob", blob: "disk", status: 0 }]);
    emulator.reset();
    expect([emulator.lateRequests, emulator.log, emulator.counters.requests]).toEqual([[], [], 0]);
    expect(blob.exists).toBe(false);
  });
});

describe("throttling", () => {
  const meter = (limits: Limits) => {
    const throttle = new Throttle();
    return (bytes: number, now: number) => throttle.admit([{ key: "blob", bytes, limits }], now);
  };

  it("refuses past the burst, until the allowance is earned back", () => {
    const admit = meter({ bytesPerSecond: 1000 });
    expect([admit(500, 0), admit(500, 0)]).toEqual([0, 0]);
    expect(() => admit(500, 499)).toThrow("busy");
    expect(admit(500, 501)).toBe(0);
  });

  it("queues before it refuses", () => {
    const admit = meter({ requestsPerSecond: 2, style: "queue" });
    expect([0, 0, 0, 0].map(() => admit(0, 0))).toEqual([0, 0, 500, 1000]);
    expect(() => admit(0, 0)).toThrow("busy");
  });

  it("charges a server-side copy to its source too", async () => {
    const { emulator } = azure;
    emulator.addAccount("slow", { limits: { bytesPerSecond: 0.001 } });
    const source = emulator.createPageBlob("disks", "source", 512, { account: "slow" });
    const copy = () =>
      outcome(azure.pageBlob("disk").uploadPagesFromURL(source.sasUrl(), 0, 0, 512));
    expect([await copy(), await copy()]).toEqual([
      "ok",
      "503 CannotVerifyCopySource 503 ServerBusy",
    ]);
  });
});
