import * as vscode from "vscode";
import { inform, plain } from "./messages";
import { attempt } from "./remedies";
import type { Services } from "./services";

const MOST_TITLES = 5;

/** Says what the migrations lack, asks for a name, writes the migration and opens it. */
export async function writeMissingMigration(services: Services, project: string): Promise<void> {
  const { engine } = services;
  const missing = await attempt(services, project, "Comparing the model with its migrations", (options) =>
    engine.call("lockstep/missingMigration", { project }, options),
  );
  if (missing === null) void inform("The model and its migrations agree.");
  if (!missing) return;

  const { tool, titles } = missing;
  const more = titles.length > MOST_TITLES ? [`and ${titles.length - MOST_TITLES} more`] : [];
  const title = await vscode.window.showInputBox({
    title: `Name the migration (${tool})`,
    prompt: plain(`${[...titles.slice(0, MOST_TITLES), ...more].join("; ")}.`),
    value: "match_model",
    validateInput: (name) => (/[a-z0-9]/i.test(name) ? undefined : "Use letters and digits."),
    ignoreFocusOut: true,
  });
  if (title === undefined) return;

  const files = await attempt(services, project, "Writing the migration", (options) =>
    engine.call("lockstep/writeMigration", { project, title }, options),
  );
  const [first] = files ?? [];
  if (first) await vscode.window.showTextDocument(vscode.Uri.file(first), { preview: false });
}
