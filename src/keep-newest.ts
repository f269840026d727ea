import { readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";

/** Deletes all of a folder's entries but the `count` that were written last. */
export function keepNewest(folder: string, count: number): void {
  const entries = readdirSync(folder).map((name) => {
    const path = join(folder, name);
    return { path, time: statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0 };
  });
  for (const { path } of entries.sort((a, b) => b.time - a.time).slice(count))
    rmSync(path, { recursive: true, force: true });
}
