// The store as a user finds it on disk.
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { brotliDecompressSync } from "node:zlib";
import { query, valueOf } from "./postgres";

const MARKER = "lockstep:store:";

export async function markerOf(url) {
  const comment = await valueOf(url, "SELECT description FROM pg_description WHERE starts_with(description, $1)", [
    MARKER,
  ]);
  return JSON.parse(comment.slice(MARKER.length));
}

export async function logFolderOf(url) {
  return join(process.env.LOCKSTEP_HOME, "store", "logs", (await markerOf(url)).log);
}

/** Each file of a log, drafts too, with its text. */
export function filesIn(logFolder) {
  return readdirSync(logFolder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && /^[0-9a-f]{64}$/.test(entry.name))
    .map((entry) => join(entry.parentPath, entry.name))
    .map((path) => ({ path, text: brotliDecompressSync(readFileSync(path)).toString() }));
}

export const filesWith = (logFolder, word) => filesIn(logFolder).filter(({ text }) => text.includes(word));

/** What vacuumlo does where no row refers to a large object. */
export const removeMarker = (url) => query(url, "SELECT lo_unlink(oid) FROM pg_largeobject_metadata");

/** Leaves the database as if Lockstep had never synced it. */
export async function forgetStore(url) {
  rmSync(await logFolderOf(url), { recursive: true });
  await removeMarker(url);
}
