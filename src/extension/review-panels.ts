import * as v from "valibot";
import * as vscode from "vscode";
import { packed } from "../protocol/packing";
import { parsePageMessage } from "./page-messages";
import { ReviewSession } from "./review-session";
import type { Services } from "./services";
import { showPage } from "./webview";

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
      post: (message) => void webview.postMessage(packed(message)),
      close: () => void panel.dispose(),
      isVisible: () => panel.visible,
    });
    const sight = panel.onDidChangeViewState(() => panel.visible && session.cameIntoSight());
    const messages = webview.onDidReceiveMessage((data: unknown) => {
      const message = parsePageMessage(data);
      if (message) void session.receive(message);
      else log.error("The review page sent a message that is not valid. It was ignored.");
    });
    panel.onDidDispose(() => {
      this.open.delete(project);
      messages.dispose();
      sight.dispose();
      session.dispose();
    });
    showPage(panel, context.extensionUri, "review");
    this.open.set(project, { panel, session });
    return session;
  }
}
