import type { Project } from "../../protocol/project";
import { modelPath, shownPath } from "../files";
import { loadGenerated, refuseEmpty } from "../load/generated";
import type { Loader } from "../loader";
import { secretsOfProject } from "../process";
import { definitionsFromMigrations, leaveUnusedSchemas, provideExtensions } from "./prerequisites";

/** Loads the SQL that an ORM generated for its model. */
export async function loadOrmSql(loader: Loader, project: Project, text: string): Promise<void> {
  const origin = shownPath(project.root, modelPath(project));
  await provideExtensions(loader, text);
  await loadGenerated(
    loader,
    { text, origin, root: project.root, secrets: secretsOfProject(project) },
    await definitionsFromMigrations(loader, project, text),
  );
  await finishOrmLoad(loader, project);
}

export async function finishOrmLoad(loader: Loader, project: Project): Promise<void> {
  const origin = shownPath(project.root, modelPath(project));
  await refuseEmpty(loader, origin, "Check that it defines or exports at least one table.");
  await leaveUnusedSchemas(loader);
}
