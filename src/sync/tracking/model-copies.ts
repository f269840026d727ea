// A part of the model on disk, as each local branch, stash and worktree has it.
import { join, relative } from "node:path";
import { cachedCheckout } from "../../git/checkout";
import { CommitReader } from "../../git/commit-reader";
import type { Revision } from "../../git/refs";
import type { Repository } from "../../git/repository";
import { cacheFolder } from "../../model/cache";
import { isInside } from "../../paths";
import type { Project } from "../../protocol/project";
import { counterpartsOf, worktreeOf } from "../../workspace/worktrees";
import type { ModelPart } from "./model-parts";

const MOST_VERSIONS = 20;

/** Projects whose model is that part alone. Undefined unless all of them can be had. */
export async function copiesOf(
  project: Project,
  part: ModelPart,
  repository: Repository,
  revisions: readonly Revision[],
): Promise<Project[] | undefined> {
  if (!isInside(repository.top, part.path)) return undefined;
  const reader = new CommitReader(repository, part.path);
  const trees = await reader.treesAt(revisions);
  if (trees.length > MOST_VERSIONS) return undefined;
  const tops = [repository.top, ...counterpartsOf(project.root).map(worktreeOf)];
  for (const tree of trees) {
    const isNeeded = (path: string): boolean => path === "" || part.tool !== undefined || part.isNeeded(path);
    const files = (await reader.filesIn(tree)).filter(({ path }) => isNeeded(path));
    const top = files.length > 0 ? await cachedCheckout(reader, files, join(cacheFolder(), "..", "past")) : undefined;
    if (typeof top !== "string") return undefined;
    tops.push(top);
  }
  return tops.map((top) => movedTo(project, part, (path) => join(top, relative(repository.top, path))));
}

function movedTo(project: Project, { tool, path }: ModelPart, moved: (path: string) => string): Project {
  const { root, model, configured } = project;
  return {
    ...project,
    root: moved(root),
    model: tool ? { kind: tool.name, path: moved(path) } : { kind: model.kind, path: moved(model.path ?? path) },
    configured: configured && { ...configured, locations: configured.locations?.map(moved) },
  };
}
