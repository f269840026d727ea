import { BlockList, isIP } from "node:net";

/** A database as the client reaches it. `host` is a name, an address or the folder of a socket. */
export interface Target {
  readonly host: string;
  readonly port: number;
  readonly database: string;
}

/** Decided from the spelling alone, as looking a name up would already tell it to another machine. */
export function isLocalHost(host: string): boolean {
  // On Windows, a path that begins with two slashes is a pipe on another machine.
  if (/^\/(?![/\\])/.test(host) || host.toLowerCase() === "localhost") return true;
  const family = isIP(host);
  if (family === 0) return false;
  const loopback = new BlockList();
  loopback.addSubnet("127.0.0.0", 8);
  loopback.addAddress("::1", "ipv6");
  return loopback.check(host, family === 4 ? "ipv4" : "ipv6");
}

export function describeTarget({ host, port, database }: Target): string {
  return `${host}:${port}/${database}`;
}

/** The same for each way to spell one database, such as localhost, 127.0.0.1 and the socket. */
export function identityOf(target: Target): string {
  const host = isLocalHost(target.host) ? "localhost" : target.host.toLowerCase().replace(/\.$/, "");
  // PostgreSQL cuts a longer name short and opens the database that is left.
  const database = Buffer.from(target.database).subarray(0, 63).toString();
  return describeTarget({ ...target, host, database });
}
