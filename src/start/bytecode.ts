// V8's bytecode of the command line, in the user's cache. Compiling it anew would be a quarter of a short command.
import type { Stats } from "node:fs";
import { checksum, digest, readCacheBytes, writeCacheBytes } from "../model/cache";

export interface Bytecode {
  /** Those that the runs which made it have imported. */
  readonly modules: readonly string[];
  readonly data: Buffer;
}

/** V8 itself compares only the length of the source. */
export function bytecodeKey(source: Buffer): string {
  const { version, arch, execPath, execArgv, env } = process;
  return digest("bytecode", checksum(source), version, arch, execPath, execArgv, env.NODE_OPTIONS);
}

export function readBytecode(key: string): Bytecode | undefined {
  const bytes = readCacheBytes(key, isPrivate);
  if (!bytes) return undefined;
  const end = bytes.indexOf("\n");
  return { modules: JSON.parse(bytes.toString("utf8", 0, end)), data: bytes.subarray(end + 1) };
}

export function writeBytecode(key: string, { modules, data }: Bytecode): void {
  writeCacheBytes(key, Buffer.concat([Buffer.from(`${JSON.stringify(modules)}\n`), data]));
}

/** It is code, so another user's file is not run, as under sudo. Windows has no such modes. */
function isPrivate({ uid, mode }: Stats): boolean {
  return !process.geteuid || (uid === process.geteuid() && (mode & 0o077) === 0);
}
