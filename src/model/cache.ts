// A bounded store of JSON, outside every work tree. It is only ever a short cut: what cannot be read is built again.
import { createHash } from "node:crypto";
import {
  closeSync,
  fstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readSync,
  rmSync,
  statSync,
  utimesSync,
  type Stats,
} from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import writeFileAtomic from "write-file-atomic";
import { codeOf } from "../errors";
import { concealedJson, revealedWhole } from "../secrets";

const FORMAT = 3;
const MAX_BYTES = 256 * 1024 * 1024;
const MAX_ENTRIES = 2000;
const CHECKSUM_LENGTH = 40;

let eviction: NodeJS.Immediate | undefined;

export function cacheFolder(): string {
  const { LOCKSTEP_HOME, LOCALAPPDATA, XDG_CACHE_HOME } = process.env;
  const below = (...path: string[]): string => join(...path, `v${FORMAT}`);
  if (LOCKSTEP_HOME) return below(LOCKSTEP_HOME, "cache");
  if (process.platform === "win32")
    return below(LOCALAPPDATA || join(homedir(), "AppData", "Local"), "lockstep", "cache");
  if (process.platform === "darwin") return below(homedir(), "Library", "Caches", "lockstep");
  return below(XDG_CACHE_HOME || join(homedir(), ".cache"), "lockstep");
}

/** A cache key that stands for JSON values. */
export function digest(...values: readonly unknown[]): string {
  return createHash("sha256").update(JSON.stringify(values)).digest("hex");
}

/** What `writeCache` stored under `key`, which the caller knows the type of, unless that is gone, damaged or has a former secret. */
export function readCache<T>(key: string): T | undefined {
  const bytes = readCacheBytes(key);
  const json = bytes && revealedWhole(bytes.toString());
  return json === undefined ? undefined : JSON.parse(json);
}

export function readCacheBytes(key: string, accepts: (file: Stats) => boolean = () => true): Buffer | undefined {
  const bytes = withCachedFile(key, (read, file) => (accepts(file) ? read(0, file.size) : undefined));
  const content = bytes?.subarray(CHECKSUM_LENGTH);
  return content && bytes?.toString("latin1", 0, CHECKSUM_LENGTH) === checksum(key, content) ? content : undefined;
}

export function writeCache(key: string, value: unknown): void {
  writeCacheBytes(key, Buffer.from(concealedJson(value)));
}

export function writeCacheBytes(key: string, content: Buffer): void {
  writeCachedFile(key, [Buffer.from(checksum(key, content)), content]);
  // One model is several entries, and one look over the folder does for them all.
  eviction ??= setImmediate(() => {
    eviction = undefined;
    unlessDiskFails(() => evictLeastRecent(cacheFolder()));
  });
}

/** Lets `use` read parts of what `writeCachedFile` stored, which it has to check for damage itself. */
export function withCachedFile<T>(
  key: string,
  use: (read: (start: number, length: number) => Buffer, file: Stats) => T,
): T | undefined {
  return unlessDiskFails(() => {
    const path = join(cacheFolder(), key);
    const file = openSync(path, "r");
    try {
      // By path, as Windows lets no time be set through a handle that only reads.
      unlessDiskFails(() => utimesSync(path, new Date(), new Date()));
      return use((start, length) => {
        const bytes = Buffer.allocUnsafe(length);
        return bytes.subarray(0, readSync(file, bytes, 0, length, start));
      }, fstatSync(file));
    } finally {
      closeSync(file);
    }
  });
}

export function writeCachedFile(key: string, parts: readonly Buffer[]): void {
  unlessDiskFails(() => {
    const folder = cacheFolder();
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    // A reader checks for damage, so the file need not be flushed.
    writeFileAtomic.sync(join(folder, key), Buffer.concat(parts), { mode: 0o600, fsync: false });
  });
}

function evictLeastRecent(folder: string): void {
  const entries = readdirSync(folder).map((name) => {
    const { size = 0, mtimeMs = 0 } = statSync(join(folder, name), { throwIfNoEntry: false }) ?? {};
    return { name, size, mtimeMs };
  });
  let total = 0;
  for (const [index, { name, size }] of entries.sort((a, b) => b.mtimeMs - a.mtimeMs).entries()) {
    total += size;
    if (total > MAX_BYTES || index >= MAX_ENTRIES) rmSync(join(folder, name), { force: true });
  }
}

/** Guards against damage, not against an attacker, so the fastest hash will do. */
export function checksum(...parts: readonly (string | Buffer)[]): string {
  return parts.reduce((hash, part) => hash.update(part), createHash("sha1")).digest("hex");
}

/** A cache that is missing, read-only or on a full disk makes Lockstep slower, not wrong. */
function unlessDiskFails<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (codeOf(error)) return undefined;
    throw error;
  }
}
