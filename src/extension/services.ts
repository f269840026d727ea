import type * as vscode from "vscode";
import type { Engine } from "./engine";
import type { Polling } from "./polling";
import type { Projects } from "./projects";

/** What every part of the extension works with. */
export interface Services {
  readonly context: vscode.ExtensionContext;
  readonly log: vscode.LogOutputChannel;
  readonly engine: Engine;
  readonly projects: Projects;
  readonly polling: Polling;
}
