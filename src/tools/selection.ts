// Some tools take a pattern for their files. Lockstep reads one whole folder, so the two have to agree.
import { basename, normalize } from "node:path";
import type { Folder, MigrationFile } from "../model/migrations/folder";

interface Selection {
  readonly pattern: string;
  readonly ignore?: string;
  readonly cwd: string;
  /** Which names are those of migrations that go up. */
  isMigration(name: string): boolean;
}

/** A migration that only the tool, or only Lockstep, would run. A pattern that selects none is about another folder. */
export async function differingFile(
  folder: Folder,
  listed: readonly MigrationFile[],
  { pattern, ignore, cwd, isMigration }: Selection,
): Promise<string | undefined> {
  const { glob } = await import("tinyglobby");
  const found = await glob(pattern, { cwd, absolute: true, expandDirectories: false, ignore: ignore ?? [] });
  const selected = new Set(found.map(normalize).filter((file) => isMigration(basename(file))));
  const own = new Set(listed.map(({ path }) => folder.absolute(path)));
  if (![...own].some((file) => selected.has(file))) return undefined;
  return [...selected, ...own].find((file) => selected.has(file) !== own.has(file));
}
