import * as vscode from "vscode";
import { registerCommands } from "./commands";
import { Engine } from "./engine";
import { Polling } from "./polling";
import { ModelLenses } from "./lenses";
import { Projects } from "./projects";
import { Prompts } from "./prompts";
import { ReviewPanels } from "./review-panels";
import type { Services } from "./services";
import { ShelfView } from "./shelf-view";
import { StatusBar } from "./status-bar";

let engine: Engine | undefined;

export function activate(context: vscode.ExtensionContext): void {
  // The manifest keeps Lockstep off in an untrusted workspace, but a user's setting can override the manifest.
  if (vscode.workspace.isTrusted) start(context);
  else context.subscriptions.push(vscode.workspace.onDidGrantWorkspaceTrust(() => start(context)));
}

export async function deactivate(): Promise<void> {
  await engine?.stop();
}

function start(context: vscode.ExtensionContext): void {
  const log = vscode.window.createOutputChannel("Lockstep", { log: true });
  engine = new Engine(context, log);
  const services: Services = {
    context,
    log,
    engine,
    projects: new Projects(engine, context.workspaceState),
    polling: new Polling(engine),
  };
  const panels = new ReviewPanels(services);
  context.subscriptions.push(
    log,
    services.projects,
    panels,
    new StatusBar(services.projects),
    new Prompts(services, panels),
    new ShelfView(services),
    new ModelLenses(services.projects),
    registerCommands(services, panels),
    services.polling,
  );
  void engine.start();
}
