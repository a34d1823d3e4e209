export interface SignIn {
  tenant: string;
  principal: string;
  /** The scope, without `/.default`. */
  audience: string;
}

export class Counters {
  /** Every request that arrived, answered or not. */
  requests = 0;
  byOperation: Record<string, number> = {};
  /** Replies by status; 0 counts requests that a fault left without one. */
  byStatus: Record<number, number> = {};
  /** Written to pages by Put Page From URL. */
  copiedBytes = 0;
  /** Read by Put Block From URL. */
  stagedBytes = 0;
  /** Blob and file data sent by clients. */
  uploadedBytes = 0;
  /** Blob and file data sent to clients. */
  downloadedBytes = 0;
  /** Every token issued, over HTTP or by `emulator.credential()`. */
  signIns: SignIn[] = [];
  #outcomes = new Map<string, number>();

  /** The requests for an operation, or only those answered with `status`. */
  count(operation: string, status?: number): number {
    if (status === undefined) return this.byOperation[operation] ?? 0;
    return this.#outcomes.get(`${operation} ${status}`) ?? 0;
  }

  reset(): void {
    Object.assign(this, new Counters());
    this.#outcomes.clear();
  }

  recordArrival(operation: string): void {
    this.requests++;
    this.byOperation[operation] = this.count(operation) + 1;
  }

  recordOutcome(operation: string, status: number): void {
    this.byStatus[status] = (this.byStatus[status] ?? 0) + 1;
    this.#outcomes.set(`${operation} ${status}`, this.count(operation, status) + 1);
  }
}
