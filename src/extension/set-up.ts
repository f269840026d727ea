import * as vscode from "vscode";
import type { Place, ProjectState, SetUpChoices } from "../protocol/engine";
import type { Services } from "./services";

interface Option<Choice> extends vscode.QuickPickItem {
  choose(): Thenable<Choice | undefined>;
}

/** Asks for the database and the model, and writes lockstep.json. */
export async function setUp(services: Services, { name, root }: Place): Promise<void> {
  const { databases, models } = await services.engine.call("lockstep/setUpOptions", { name, root });
  const database = await askDatabase(name, databases);
  const model = database && (await askModel({ name, root }, models));
  if (!model) return;
  const file = await save(services, { name, root, database, model });
  await vscode.window.showTextDocument(vscode.Uri.file(file));
}

/** Asks only for what is missing or has several candidates. */
export async function finishSetUp(services: Services, { id, name, root }: ProjectState): Promise<void> {
  const { hasDatabase, databases, models } = await services.engine.call("lockstep/setUpOptions", { name, root });
  if (!hasDatabase) {
    const database = await askDatabase(name, databases);
    if (!database) return;
    await save(services, { name, root, database });
    if (services.projects.get(id)?.login !== undefined) return;
  }
  const model = await askModel({ name, root }, models);
  if (model) await save(services, { name, root, model });
}

export async function changeDatabase(services: Services, { name, root }: Place): Promise<void> {
  const { databases } = await services.engine.call("lockstep/setUpOptions", { name, root });
  const database = await askDatabase(name, databases);
  if (database) await save(services, { name, root, database });
}

export async function changeModel(services: Services, { name, root }: Place): Promise<void> {
  const { models } = await services.engine.call("lockstep/setUpOptions", { name, root });
  const model = await askModel({ name, root }, models);
  if (model) await save(services, { name, root, model });
}

async function save({ engine, context }: Services, choices: Place & SetUpChoices): Promise<string> {
  const { file, secret } = await engine.call("lockstep/setUp", choices);
  if (secret) await context.secrets.store(secret.login, secret.password);
  await engine.refresh({ quietly: false });
  return file;
}

function askDatabase(name: string, candidates: readonly string[]): Promise<SetUpChoices["database"]> {
  return ask<SetUpChoices["database"]>(`Which database should follow ${name}?`, [
    ...candidates.map((candidate) => found("database", candidate)),
    {
      label: "Enter a URL…",
      iconPath: new vscode.ThemeIcon("edit"),
      async choose() {
        const url = await vscode.window.showInputBox({
          title: "The development database",
          placeHolder: "postgres://user@localhost:5432/app",
          prompt: "A password in it goes to VS Code's secret storage, not to lockstep.json.",
          ignoreFocusOut: true,
        });
        return url ? { url } : undefined;
      },
    },
  ]);
}

function askModel({ name, root }: Place, candidates: readonly string[]): Promise<SetUpChoices["model"]> {
  const browse = (kind: "file" | "folder"): Option<SetUpChoices["model"]> => ({
    label: `Choose a ${kind}…`,
    description: kind === "file" ? "an SQL schema or dump, or an ORM's schema" : "migrations or SQL files",
    iconPath: new vscode.ThemeIcon("folder-opened"),
    async choose() {
      const [uri] =
        (await vscode.window.showOpenDialog({
          defaultUri: vscode.Uri.file(root),
          canSelectFiles: kind === "file",
          canSelectFolders: kind === "folder",
          openLabel: "Use as the model",
        })) ?? [];
      return uri && { path: uri.fsPath };
    },
  });
  return ask<SetUpChoices["model"]>(`What describes the schema of ${name}?`, [
    ...candidates.map((candidate) => found("file-code", candidate)),
    browse("file"),
    browse("folder"),
    {
      label: "Enter a command…",
      description: "that prints the schema's SQL, or fills the database at $DATABASE_URL",
      iconPath: new vscode.ThemeIcon("terminal"),
      async choose() {
        const command = await vscode.window.showInputBox({ title: "The model's command", ignoreFocusOut: true });
        return command ? { command } : undefined;
      },
    },
  ]);
}

function found(icon: string, candidate: string): Option<{ candidate: string }> {
  return { label: candidate, iconPath: new vscode.ThemeIcon(icon), choose: async () => ({ candidate }) };
}

async function ask<Choice>(placeHolder: string, options: readonly Option<Choice>[]): Promise<Choice | undefined> {
  const option = await vscode.window.showQuickPick(options, {
    title: "Set up Lockstep",
    placeHolder,
    ignoreFocusOut: true,
  });
  return option?.choose();
}
