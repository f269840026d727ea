import { existsSync, readdirSync, realpathSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import { readBytes } from "../files";
import { isInside, portablePath, upwardsFrom } from "../paths";
import type { Project } from "../protocol/project";
import { roughTextOf } from "../text";
import { MAX_MODEL_MB } from "./limits";

/** A path for people: from the project's root where it is below that, with `/` on every platform. */
export function shownPath(root: string, path: string): string {
  return isInside(root, path) ? portablePath(root, path) : path;
}

export function isFolder(path: string): boolean {
  // A link that leads in a circle is no folder, and `statSync` alone would throw.
  return existsSync(path) && statSync(path).isDirectory();
}

export const MAX_FOLDER_DEPTH = 32;

export function tooDeep(folder: string): UserError {
  const message = `${folder} is more than ${MAX_FOLDER_DEPTH} folders deep in the model.`;
  return new UserError("model", message, { cure: "Move its files up, or out of the model's folder." });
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
export function filesBelow(folder: string, name: RegExp, seen = new Set<string>(), depth = 0): string[] {
  if (depth > MAX_FOLDER_DEPTH) throw tooDeep(folder);
  // Links to folders are followed, and may go in a circle.
  const real = realpathSync(folder);
  if (seen.has(real)) return [];
  seen.add(real);
  return readdirSync(folder, { withFileTypes: true })
    .filter((entry) => !entry.name.startsWith(".") && entry.name !== "node_modules")
    .sort((a, b) => (sortKey(a.name) < sortKey(b.name) ? -1 : 1))
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      if (entry.isDirectory() || (entry.isSymbolicLink() && isFolder(path)))
        return filesBelow(path, name, seen, depth + 1);
      return name.test(entry.name) ? [path] : [];
    });
}

/** Whether `file` is there and matches. For telling what a file is, by a marker in ASCII. */
export function mentions(file: string, pattern: RegExp): boolean {
  const bytes = readBytes(file, MAX_MODEL_MB, "model");
  return bytes !== undefined && pattern.test(roughTextOf(bytes));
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
    cure: `Check out a branch that has it, or name the model ${inTerminal("with --model or ")}in lockstep.json.`,
  });
}

/** The first group of each match in a file, which need not exist. */
export function captured(file: string, pattern: RegExp): string[] {
  const bytes = readBytes(file, MAX_MODEL_MB, "model");
  const text = bytes ? roughTextOf(bytes) : "";
  return [...text.matchAll(pattern)].flatMap(([, value]) => value ?? []);
}
