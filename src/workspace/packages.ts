import { readdirSync, type Dirent } from "node:fs";
import { join } from "node:path";
import { codeOf } from "../errors";
import { isLinkedWorktree } from "../paths";
import { isMissing } from "../files";
import { foldersUpToTop } from "../git/repository";
import { SETTINGS_FILE } from "./settings-format";

const MAX_DEPTH = 3;
/** Keeps a search that was started in a home folder short. */
const MAX_FOLDERS = 3000;
const SKIPPED = /^(?:\..*|node_modules|vendor|venv|dist|build|out|target|tests?|__\w+__|fixtures|testdata|examples?)$/;
const MANIFEST =
  /^(?:package\.json|go\.mod|Cargo\.toml|pyproject\.toml|manage\.py|Gemfile|composer\.json|mix\.exs|pom\.xml|build\.gradle(?:\.kts)?|.*\.csproj|\.env(?:\.local)?)$/;

export interface Package {
  readonly root: string;
  readonly hasSettings: boolean;
}

/** The folders below `folder` that may be projects of their own, as the packages of a monorepo are. */
export function packagesBelow(folder: string): Package[] {
  const packages: Package[] = [];
  const queue = [{ root: folder, depth: 0 }];
  for (const { root, depth } of queue) {
    const entries = entriesOf(root);
    if (depth > 0 && entries.some(({ name }) => name === ".git") && isLinkedWorktree(root)) continue;
    const hasSettings = entries.some(({ name }) => name === SETTINGS_FILE);
    if (depth > 0 && (hasSettings || entries.some(isManifest))) packages.push({ root, hasSettings });
    if (depth === MAX_DEPTH || queue.length > MAX_FOLDERS) continue;
    const folders = entries.filter((entry) => entry.isDirectory() && !SKIPPED.test(entry.name));
    queue.push(...folders.map(({ name }) => ({ root: join(root, name), depth: depth + 1 })));
  }
  return packages;
}

/** The package that `folder` is part of: the nearest with a manifest, else the whole repository. */
export function packageAround(folder: string): string {
  const folders = foldersUpToTop(folder);
  return folders.find((candidate) => entriesOf(candidate).some(isManifest)) ?? folders.at(-1) ?? folder;
}

function isManifest(entry: Dirent): boolean {
  return !entry.isDirectory() && MANIFEST.test(entry.name);
}

/** Empty for a folder that is gone or closed to this user, as a container's data folder often is. */
export function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch (error) {
    if (isMissing(error) || ["EACCES", "EPERM"].includes(codeOf(error) ?? "")) return [];
    throw error;
  }
}
