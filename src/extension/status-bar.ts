import * as vscode from "vscode";
import { counted } from "../protocol/wording";
import { appearanceOf, TONES, type Appearance } from "./appearance";
import type { Projects } from "./projects";

const BACKGROUNDS: Partial<Record<Appearance["tone"], vscode.ThemeColor>> = {
  error: new vscode.ThemeColor("statusBarItem.errorBackground"),
  changes: new vscode.ThemeColor("statusBarItem.warningBackground"),
};

/** One item for all databases. It shows the state that needs the user most. */
export class StatusBar implements vscode.Disposable {
  // Just to the right of Source Control's branch and sync items.
  private readonly item = vscode.window.createStatusBarItem("status", vscode.StatusBarAlignment.Left, 9000);
  private readonly subscription: vscode.Disposable;

  constructor(private readonly projects: Projects) {
    this.item.name = "Lockstep";
    this.item.command = "lockstep.sync";
    this.subscription = projects.onChange(() => this.update());
  }

  dispose(): void {
    this.subscription.dispose();
    this.item.dispose();
  }

  private update(): void {
    const { projects, item } = this;
    const all = projects.all.map((project) => ({ name: project.name, ...appearanceOf(project, projects) }));
    const [first] = all.toSorted((a, b) => TONES.indexOf(a.tone) - TONES.indexOf(b.tone));
    if (!first) return item.hide();

    const pending = projects.all.flatMap((project) => projects.pending(project)).length;
    const text = first.tone === "changes" ? counted(pending, "change") : first.text;
    item.text = `$(${first.icon}) ${text}`;
    item.tooltip =
      all.length === 1
        ? `Lockstep: ${first.detail}`
        : all.map(({ name, text, detail }) => `${name}: ${text}\n${detail}`).join("\n\n");
    item.backgroundColor = BACKGROUNDS[first.tone];
    item.accessibilityInformation = { label: `Lockstep: ${text}`, role: "button" };
    item.show();
  }
}
