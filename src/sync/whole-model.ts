import { dirname, join } from "node:path";
import picomatch from "picomatch";
import { findRepository } from "../git/repository";
import { requireWholeCheckout } from "../git/whole-checkout";
import { rememberedDependencies } from "../model/inputs/watched";
import { isInside, portablePath } from "../paths";
import type { Project } from "../protocol/project";

/** A model that is only partly checked out would seem to lack the rest. Call it once the model has been built. */
export async function requireWholeModel(project: Project): Promise<void> {
  const { root, model } = project;
  const repository = findRepository(root);
  if (!repository) return;
  // Migrations that are left out altogether were not found, so no setting names them.
  const migrations = model.migrations?.path ?? (model.path && join(dirname(model.path), "migrations"));
  const globs = (model.inputs ?? []).filter((glob) => !glob.startsWith("!"));
  const isInput = picomatch(globs, { dot: true });
  const read = rememberedDependencies(project);
  // Code lists the project's own folder to find its modules, which says nothing of what is below it.
  const isRead = (file: string): boolean => read.some((path) => isInside(path, file) && !isInside(path, root));
  await requireWholeCheckout(repository, {
    paths: [model.path, migrations].filter((path) => path !== undefined),
    read: [...read, ...globs.map((glob) => join(root, picomatch.scan(glob).base))],
    has: (file) => isInput(portablePath(root, file)) || isRead(file),
  });
}
