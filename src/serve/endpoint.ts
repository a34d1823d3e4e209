/** Where a server listens: on a Unix socket, or on a port of the loopback address. */
export type Endpoint = { socket: string; port?: undefined } | { port: number; socket?: undefined };

/** NBD has no authentication, so no other address is ever used. */
export const LOOPBACK = "127.0.0.1";

export function uriOf({ socket, port }: Endpoint, exportName = ""): string {
  const name = encodeURIComponent(exportName);
  if (socket === undefined) return `nbd://${LOOPBACK}:${port}${name && `/${name}`}`;
  return `nbd+unix:///${name}?socket=${socket.split("/").map(encodeURIComponent).join("/")}`;
}
