// Keeps what a project's model has read for the editor's watcher, which must not load the model to find that out.
import { existsSync } from "node:fs";
import { dirname, sep } from "node:path";
import { isInside } from "../../paths";
import type { Project } from "../../protocol/project";
import { digest, readCache, writeCache } from "../cache";
import { workspaceOf } from "../files";
import { pathOf, statsAt } from "./input";

const MAX_WATCHED = 10_000;
/** Outside the workspace, these hold what the system has installed. */
const OF_THE_SYSTEM = /^(\/(usr|etc|lib\w*|opt|nix|System|Library)\/|\w:\\(Windows|Program Files))/;

type Owner = Pick<Project, "root" | "model">;

export function rememberDependencies(project: Owner, inputs: readonly string[]): void {
  if (inputs.length === 0) return;
  const workspace = workspaceOf(project.root, project.root);
  const wanted = inputs.filter((input) => {
    const path = pathOf(input);
    if (path === undefined || path.includes("node_modules")) return false;
    return (isInside(workspace, path) && input !== `?${workspace}`) || (path === input && !OF_THE_SYSTEM.test(path));
  });
  const known = new Set(remembered(project));
  if (wanted.every((input) => known.has(input))) return;
  writeCache(watchKey(project), [...new Set([...wanted, ...known])].slice(0, MAX_WATCHED));
}

/** Files, and folders of which only the names matter. Those end with a separator. */
export function rememberedDependencies(project: Owner): string[] {
  const paths = remembered(project).map((input) => {
    const path = pathOf(input) ?? input;
    // Of what was merely looked for, only the name matters. It may be a log that changes all day.
    if (path !== input && existsSync(path)) return dirname(path) + sep;
    return statsAt(path)?.isDirectory() ? path + sep : path;
  });
  return [...new Set(paths)];
}

function remembered(project: Owner): string[] {
  return readCache<string[]>(watchKey(project)) ?? [];
}

function watchKey({ root, model }: Owner): string {
  return digest("watched", root, model);
}
