import { existsSync, readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, UserError } from "../errors";
import { isInside, portablePath, upwardsFrom } from "../paths";
import type { Project } from "../protocol/project";

/** A path for people: from the project's root where it is below that, with `/` on every platform. */
export function shownPath(root: string, path: string): string {
  return isInside(root, path) ? portablePath(root, path) : path;
}

export function isFolder(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

/** The folder that a model's file may include from: its repository, else the project, else its own folder. */
export function workspaceOf(root: string, file: string): string {
  const start = isInside(root, file) ? root : dirname(file);
  return upwardsFrom(start).find((folder) => existsSync(join(folder, ".git"))) ?? start;
}

/** Puts 9 before 10. An Intl.Collator would too, but is slow to start. */
function sortKey(name: string): string {
  return name.toLowerCase().replace(/\d+/g, (digits) => digits.padStart(24, "0"));
}

/** The files below `folder` whose name matches, with numbers in their order. Hidden folders and packages are left out. */
export function filesBelow(folder: string, name: RegExp, seen = new Set<string>()): string[] {
  // Links to folders are followed, and may go in a circle.
  const real = realpathSync(folder);
  if (seen.has(real)) return [];
  seen.add(real);
  return readdirSync(folder, { withFileTypes: true })
    .filter((entry) => !entry.name.startsWith(".") && entry.name !== "node_modules")
    .sort((a, b) => (sortKey(a.name) < sortKey(b.name) ? -1 : 1))
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      if (entry.isDirectory() || (entry.isSymbolicLink() && isFolder(path))) return filesBelow(path, name, seen);
      return name.test(entry.name) ? [path] : [];
    });
}

/** Whether `file` can be read and matches. For telling what a file is, where an unreadable one is simply not it. */
export function mentions(file: string, pattern: RegExp): boolean {
  try {
    return pattern.test(readFileSync(file, "latin1"));
  } catch (error) {
    if (codeOf(error)) return false;
    throw error;
  }
}

/** The JavaScript or TypeScript file at `path`, or those directly in that folder unless it also has SQL. */
export function scriptsAt(path: string): string[] {
  const files = isFolder(path) ? readdirSync(path).map((name) => join(path, name)) : [path];
  return files.some((file) => file.endsWith(".sql")) ? [] : files.filter((file) => /\.[cm]?[jt]s$/.test(file));
}

/** The model's file or folder. A missing one is an error, never an empty model. */
export function modelPath({ root, model }: Project): string {
  if (model.path !== undefined && existsSync(model.path)) return model.path;
  const message = model.path ? `The model ${shownPath(root, model.path)} does not exist.` : "The model has no path.";
  throw new UserError("no-model", message, {
    cure: "Check out a branch that has it, or name the model with --model or in lockstep.json.",
  });
}

/** The first group of each match in a file, which need not exist. */
export function captured(file: string, pattern: RegExp): string[] {
  const stats = statSync(file, { throwIfNoEntry: false });
  const text = stats?.isFile() && stats.size <= 1024 * 1024 ? readFileSync(file, "utf8") : "";
  return [...text.matchAll(pattern)].flatMap(([, value]) => value ?? []);
}
