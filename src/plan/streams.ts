type Items<T> = AsyncIterable<T> | Iterable<T>;

export async function collect<T>(items: Items<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Marks a promise that may never be awaited, so that its failure does not end the process. */
export function mayBeDropped<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

/** Works on up to `width` items at once, and yields the results in order. */
export async function* mapOrdered<T, R>(
  items: Items<T>,
  width: number,
  work: (item: T) => Promise<R>,
): AsyncGenerator<R> {
  const running: { result: Promise<R>; done: boolean }[] = [];
  for await (const item of items) {
    const task = { result: work(item), done: false };
    const finish = () => (task.done = true);
    task.result.then(finish, finish);
    running.push(task);
    while (running[0] && (running[0].done || running.length >= width)) {
      yield await (running.shift() as typeof task).result;
    }
  }
  for (const { result } of running) yield await result;
}

/** Starts pulling `items` at once, and stays up to `capacity` ahead of the reader. */
export function readAhead<T>(items: AsyncIterable<T>, capacity: number): AsyncGenerator<T> {
  const buffer: T[] = [];
  let ended = false;
  let abandoned = false;
  let wakeReader = () => {};
  let wakePump = () => {};

  const pump = async () => {
    try {
      for await (const item of items) {
        buffer.push(item);
        wakeReader();
        if (buffer.length >= capacity && !abandoned) {
          await new Promise<void>((resolve) => (wakePump = resolve));
        }
        if (abandoned) return;
      }
    } finally {
      ended = true;
      wakeReader();
    }
  };
  const pumped = mayBeDropped(pump());

  return (async function* () {
    try {
      while (buffer.length > 0 || !ended) {
        if (buffer.length === 0) {
          await new Promise<void>((resolve) => (wakeReader = resolve));
          continue;
        }
        const item = buffer.shift() as T;
        wakePump();
        yield item;
      }
      await pumped;
    } finally {
      abandoned = true;
      wakePump();
    }
  })();
}

/** Like `Promise.all`, but fails only once every one has ended. */
export async function allEnded<T>(attempts: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(attempts);
  return Promise.all(attempts);
}
