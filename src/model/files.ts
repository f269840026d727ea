import { existsSync, readdirSync, statSync } from "node:fs";
import { dirname, isAbsolute, join, relative, sep } from "node:path";
import { UserError } from "../errors";
import type { Project } from "../protocol/project";

export function isInside(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way !== ".." && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

/** A path for people: from the project's root where it is below that, with `/` on every platform. */
export function shownPath(root: string, path: string): string {
  return isInside(root, path) ? relative(root, path).replaceAll(sep, "/") || "." : path;
}

export function isFolder(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

/** `folder` and its parents, nearest first. */
export function upwardsFrom(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...upwardsFrom(dirname(folder))];
}

/** The folder that a model's file may include from: its repository, else the project, else its own folder. */
export function workspaceOf(root: string, file: string): string {
  const start = isInside(root, file) ? root : dirname(file);
  return upwardsFrom(start).find((folder) => existsSync(join(folder, ".git"))) ?? start;
}

const byName = new Intl.Collator("en", { numeric: true });

/** The files below `folder` whose name matches, with numbers in their order. Hidden folders and packages are left out. */
export function filesBelow(folder: string, name: RegExp): string[] {
  return readdirSync(folder, { withFileTypes: true })
    .filter((entry) => !entry.name.startsWith(".") && entry.name !== "node_modules")
    .sort((a, b) => byName.compare(a.name, b.name))
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) return filesBelow(path, name);
      return name.test(entry.name) ? [path] : [];
    });
}

/** The model's file or folder. A missing one is an error, never an empty model. */
export function modelPath({ root, model }: Project): string {
  if (model.path !== undefined && existsSync(model.path)) return model.path;
  const message = model.path ? `The model ${shownPath(root, model.path)} does not exist.` : "The model has no path.";
  throw new UserError("no-model", message, {
    cure: "Check out a branch that has it, or name the model with --model or in lockstep.json.",
  });
}
