import * as vscode from "vscode";
import { statusOf, type Projects } from "./projects";

interface Mark {
  readonly project: string;
  readonly id: string;
  readonly title: string;
}

/** A code lens on each line of a model file whose object differs from the database. */
export class ModelLenses implements vscode.CodeLensProvider, vscode.Disposable {
  private readonly changes = new vscode.EventEmitter<void>();
  private readonly subscriptions: vscode.Disposable;
  readonly onDidChangeCodeLenses = this.changes.event;

  constructor(private readonly projects: Projects) {
    this.subscriptions = vscode.Disposable.from(
      this.changes,
      // The lenses stay while a check runs, or the lines would jump twice on every save.
      projects.onState(({ comparison: { kind } }) => kind !== "checking" && kind !== "writing" && this.changes.fire()),
      vscode.languages.registerCodeLensProvider({ scheme: "file" }, this),
    );
  }

  provideCodeLenses(document: vscode.TextDocument): vscode.CodeLens[] {
    // The lines are those of the saved file.
    if (document.isDirty) return [];
    const byLine = new Map<number, [Mark, ...Mark[]]>();
    for (const project of this.projects.all) {
      for (const { id, title, location } of statusOf(project)?.changes ?? []) {
        if (location?.file !== document.uri.fsPath) continue;
        const mark = { project: project.id, id, title };
        if (!byLine.get(location.line)?.push(mark)) byLine.set(location.line, [mark]);
      }
    }
    return [...byLine].map(
      ([line, [{ project, id, title }, ...others]]) =>
        new vscode.CodeLens(new vscode.Range(line - 1, 0, line - 1, 0), {
          title: `$(database) ${title}${others.length > 0 ? `, and ${others.length} more` : ""}`,
          tooltip: "This differs from the database. Open the review.",
          command: "lockstep.reviewChange",
          arguments: [project, id],
        }),
    );
  }

  dispose(): void {
    this.subscriptions.dispose();
  }
}
