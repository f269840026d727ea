import { randomUUID } from "node:crypto";
import * as v from "valibot";
import * as vscode from "vscode";
import { parsePageMessage } from "./page-messages";
import { ReviewSession } from "./review-session";
import type { Services } from "./services";

const VIEW_TYPE = "lockstep.review";
const SavedPage = v.object({ project: v.string() });

/** At most one review page for each project. */
export class ReviewPanels implements vscode.Disposable {
  private readonly open = new Map<string, { panel: vscode.WebviewPanel; session: ReviewSession }>();
  private readonly serializer: vscode.Disposable;

  constructor(private readonly services: Services) {
    this.serializer = vscode.window.registerWebviewPanelSerializer(VIEW_TYPE, {
      deserializeWebviewPanel: async (panel, saved: unknown) => {
        if (v.is(SavedPage, saved) && !this.open.has(saved.project)) this.attach(panel, saved.project);
        else panel.dispose();
      },
    });
  }

  /** `change` is the id of a change to go to. */
  show(project: string, change?: string): void {
    const { projects } = this.services;
    const existing = this.open.get(project);
    const title = projects.all.length > 1 ? `Sync ${projects.get(project)?.name}` : "Sync database";
    const column = change === undefined ? vscode.ViewColumn.Active : vscode.ViewColumn.Beside;
    existing?.panel.reveal();
    const session =
      existing?.session ??
      this.attach(
        vscode.window.createWebviewPanel(VIEW_TYPE, title, column, { retainContextWhenHidden: true }),
        project,
      );
    if (change !== undefined) session.focus(change);
  }

  isVisible(project: string): boolean {
    return this.open.get(project)?.panel.visible ?? false;
  }

  dispose(): void {
    this.serializer.dispose();
  }

  private attach(panel: vscode.WebviewPanel, project: string): ReviewSession {
    const { context, log } = this.services;
    const { webview } = panel;
    const session = new ReviewSession(this.services, project, {
      post: (message) => void webview.postMessage(message),
      close: () => void panel.dispose(),
    });
    const messages = webview.onDidReceiveMessage((data: unknown) => {
      const message = parsePageMessage(data);
      if (message) void session.receive(message);
      else log.error("The review page sent a message that is not valid. It was ignored.");
    });
    panel.onDidDispose(() => {
      this.open.delete(project);
      messages.dispose();
      session.dispose();
    });
    const icon = (theme: string): vscode.Uri => vscode.Uri.joinPath(context.extensionUri, "media", `tab-${theme}.svg`);
    const assets = vscode.Uri.joinPath(context.extensionUri, "dist", "webview");
    panel.iconPath = { light: icon("light"), dark: icon("dark") };
    webview.options = { enableScripts: true, enableForms: false, localResourceRoots: [assets] };
    webview.html = pageOf(webview, assets);
    this.open.set(project, { panel, session });
    return session;
  }
}

function pageOf(webview: vscode.Webview, assets: vscode.Uri): string {
  const nonce = randomUUID();
  const asset = (name: string): string => webview.asWebviewUri(vscode.Uri.joinPath(assets, name)).toString();
  const policy = [
    "default-src 'none'",
    "base-uri 'none'",
    "form-action 'none'",
    `script-src 'nonce-${nonce}'`,
    `style-src ${webview.cspSource}`,
    `font-src ${webview.cspSource}`,
  ];
  return `<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8">
        <meta http-equiv="Content-Security-Policy" content="${policy.join("; ")}">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <title>Sync database</title>
        <link rel="stylesheet" href="${asset("review.css")}">
        <script defer nonce="${nonce}" src="${asset("review.js")}"></script>
      </head>
      <body></body>
    </html>`;
}
