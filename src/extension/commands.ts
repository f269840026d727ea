import { basename } from "node:path";
import * as vscode from "vscode";
import { isInside } from "../paths";
import type { Place, ProjectState } from "../protocol/engine";
import { inOneLine } from "../protocol/wording";
import { appearanceOf } from "./appearance";
import { failureOf } from "./engine";
import { dropFork, forkDatabase } from "./forks";
import { inform, plain } from "./messages";
import { writeMissingMigration } from "./missing-migration";
import { askPassword, offerRemedy } from "./remedies";
import type { ReviewPanels } from "./review-panels";
import type { Services } from "./services";
import { setUp } from "./set-up";
import { undoLastSync } from "./undo";

export function registerCommands(services: Services, panels: ReviewPanels): vscode.Disposable {
  const { engine, log } = services;
  const forProject = (work: (project: ProjectState) => Promise<unknown>) => async (): Promise<void> => {
    const project = await chooseProject(services);
    if (project) await work(project);
  };

  const commands: Record<string, () => unknown> = {
    "lockstep.sync": forProject((project) => sync(services, panels, project)),
    "lockstep.undo": forProject(({ id }) => undoLastSync(services, id)),
    "lockstep.writeMigration": forProject(({ id }) => writeMissingMigration(services, id)),
    "lockstep.fork": forProject(({ id }) => forkDatabase(services, id)),
    "lockstep.dropFork": forProject(({ id }) => dropFork(services, id)),
    "lockstep.setPassword": forProject((project) => askPassword(services, project)),
    "lockstep.revokeConsents": forProject(async ({ id, name }) => {
      await engine.call("lockstep/revokeConsents", { project: id });
      await engine.refresh({ project: id, quietly: false });
      void inform(`Lockstep will ask again before it reaches another machine or runs a command for ${name}.`);
    }),
    "lockstep.dismissLosses": forProject(async ({ id }) => {
      const dismissed = await engine.call("lockstep/dismissLosses", { project: id });
      await engine.refresh({ project: id, quietly: false });
      if (dismissed.length === 0) void inform("There is nothing to dismiss.");
    }),
    "lockstep.setUp": async () => {
      const place = await choosePlace(services);
      if (place) await setUp(services, place);
    },
    "lockstep.refresh": () => engine.refresh({ quietly: false }),
    "lockstep.openManual": () =>
      vscode.commands.executeCommand(
        "markdown.showPreview",
        vscode.Uri.joinPath(services.context.extensionUri, "docs", "README.md"),
      ),
    "lockstep.showLog": () => log.show(),
  };

  return vscode.Disposable.from(
    vscode.commands.registerCommand("lockstep.reviewChange", (project: string, id: string) => panels.show(project, id)),
    ...Object.entries(commands).map(([id, run]) =>
      vscode.commands.registerCommand(id, async () => {
        try {
          await run();
        } catch (error) {
          void vscode.window.showErrorMessage(plain(inOneLine(failureOf(error))));
        }
      }),
    ),
  );
}

/** Opens the review, or first deals with what stands in its way. */
async function sync(services: Services, panels: ReviewPanels, { id, comparison }: ProjectState): Promise<void> {
  if (comparison.kind !== "failed") return panels.show(id);
  for (;;) {
    await services.engine.refresh({ project: id, quietly: false });
    const now = services.projects.get(id)?.comparison;
    if (now?.kind !== "failed") return panels.show(id);
    if (!(await offerRemedy(services, id, now.failure))) return;
  }
}

async function chooseProject(services: Services): Promise<ProjectState | undefined> {
  const { engine, projects } = services;
  // The command may be what woke the extension.
  if (projects.all.length === 0) await engine.refresh({ quietly: true });
  const { all } = projects;
  if (all.length === 0) {
    const message = "Lockstep found no model in this workspace: no SQL schema, migrations or ORM schema.";
    if (await inform(message, "Set up…")) await vscode.commands.executeCommand("lockstep.setUp");
  }
  if (all.length <= 1) return all[0];
  const items = all.map((project) => {
    const { icon, text, detail } = appearanceOf(project, projects);
    const iconPath = new vscode.ThemeIcon(icon);
    return { project, iconPath, label: project.name, description: text, detail: detail.split("\n")[0] };
  });
  return (await vscode.window.showQuickPick(items, { placeHolder: "Which database?" }))?.project;
}

/** A project, or a workspace folder that has none yet. */
async function choosePlace({ engine, projects }: Services): Promise<Place | undefined> {
  if (projects.all.length === 0) await engine.refresh({ quietly: true });
  const roots = (vscode.workspace.workspaceFolders ?? []).map(({ uri }) => uri.fsPath);
  const bare = roots.filter((root) => !projects.all.some((it) => isInside(root, it.root) || isInside(it.root, root)));
  const places: Place[] = [...projects.all, ...bare.map((root) => ({ name: basename(root), root }))];
  if (places.length === 0) void inform("Open a folder first.");
  if (places.length <= 1) return places[0];
  const items = places.map((place) => ({ place, label: place.name, description: place.root }));
  return (await vscode.window.showQuickPick(items, { placeHolder: "Set up which project?" }))?.place;
}
