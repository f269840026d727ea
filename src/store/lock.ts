// Processes share a log's folder. What one of them leaves there while it works is named after it, so that the others
// can tell at once when it was killed.
import { createHash, randomUUID } from "node:crypto";
import { rmSync, statSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { basename, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { codeOf } from "../errors";
import { FILE_MODE, makeFolder, namesIn, onDisk } from "./disk";

/** Far longer than any work under the lock takes. */
const LONGEST_HOLD_MS = 60_000;

function machine(): string {
  return createHash("sha256").update(hostname()).digest("hex").slice(0, 8);
}

/** A new name that says which process made it. */
export function ownName(): string {
  return `${machine()}_${process.pid}_${randomUUID()}`;
}

/** Age decides where the process is on another machine or in a container, or its id has gone to another. */
export function isAbandoned(path: string, longestMs: number): boolean {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats || Date.now() - stats.mtimeMs > longestMs) return true;
  const [where, pid] = basename(path).split("_");
  if (where !== machine()) return false;
  try {
    process.kill(Number(pid), 0);
    return false;
  } catch (error) {
    return codeOf(error) === "ESRCH";
  }
}

/** Runs `work` while no other process runs any. Each announces itself and then looks for others, so two never both go on. */
export async function withLock<T>(logFolder: string, work: () => T): Promise<T> {
  const folder = join(logFolder, "locks");
  makeFolder(folder);
  for (;;) {
    const own = join(folder, ownName());
    try {
      onDisk(folder, () => writeFileSync(own, "", { mode: FILE_MODE }));
      const others = namesIn(folder)
        .map((name) => join(folder, name))
        .filter((path) => path !== own);
      if (others.every((path) => isAbandoned(path, LONGEST_HOLD_MS))) {
        for (const path of others) rmSync(path, { force: true });
        return work();
      }
    } finally {
      rmSync(own, { force: true });
    }
    await sleep(5 + Math.random() * 45);
  }
}
