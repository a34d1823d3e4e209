import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import { createServer as createSecureServer } from "node:https";
import type { AddressInfo, Socket } from "node:net";

export interface Tls {
  key: string | Buffer;
  cert: string | Buffer;
}

export interface Listener {
  url: string;
  close(): Promise<void>;
}

export async function listen(port: number, tls: Tls | undefined, handler: RequestListener) {
  // Room for 8 KiB of metadata in many short headers.
  const options = { maxHeaderSize: 65_536 };
  const server = tls
    ? createSecureServer({ ...options, key: tls.key, cert: tls.cert }, handler)
    : createServer(options, handler);
  // Closing idle connections would race with clients that reuse them, and look like a fault.
  server.keepAliveTimeout = 0;
  const sockets = new Set<Socket>();
  server.on("connection", (socket: Socket) => {
    sockets.add(socket);
    socket.on("close", () => sockets.delete(socket));
  });
  await once(server.listen({ port, host: "127.0.0.1", backlog: 4096 }), "listening");

  return {
    url: `${tls ? "https" : "http"}://127.0.0.1:${(server.address() as AddressInfo).port}`,
    close: () =>
      new Promise<void>((resolve) => {
        server.close(() => resolve());
        for (const socket of sockets) socket.destroy();
      }),
  } satisfies Listener;
}
