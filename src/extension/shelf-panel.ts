import * as vscode from "vscode";
import { SHELF_PAGE_ROWS, type ToShelfPage } from "../protocol/page";
import type { ShelfItem } from "../protocol/review";
import { inOneLine, shortName } from "../protocol/wording";
import { failureOf } from "./engine";
import { parseShelfMessage } from "./page-messages";
import type { Services } from "./services";
import { discardItems, exportItem, restoreItems } from "./shelf-actions";
import { showPage } from "./webview";

const ACTIONS = {
  restore: (services: Services, project: string, item: ShelfItem) => restoreItems(services, project, [item]),
  discard: (services: Services, project: string, item: ShelfItem) => discardItems(services, project, [item]),
  export: exportItem,
};

/** One tab that shows the rows of whichever item was clicked last. */
export class ShelfPanel implements vscode.Disposable {
  private panel: vscode.WebviewPanel | undefined;
  private shown: { readonly project: string; item: ShelfItem; offset: number } | undefined;
  private loads = 0;

  constructor(private readonly services: Services) {}

  show(project: string, item: ShelfItem): void {
    this.shown = { project, item, offset: 0 };
    const panel = this.panel ?? this.create();
    panel.title = `Shelf: ${shortName(item.object)}`;
    panel.reveal(undefined, true);
    void this.reload();
  }

  async reload(): Promise<void> {
    const { panel, shown } = this;
    if (!panel?.visible || !shown) return;
    const load = ++this.loads;
    const wanted = { project: shown.project, id: shown.item.id, offset: shown.offset, limit: SHELF_PAGE_ROWS };
    const message = await this.services.engine.call("lockstep/shelfPage", wanted).then(
      (page): ToShelfPage => ({ type: "rows", page }),
      (error: unknown): ToShelfPage => {
        const failure = failureOf(error);
        const text = failure.code === "usage" ? "This is no longer on the shelf." : inOneLine(failure);
        return { type: "failed", object: shown.item.object, text };
      },
    );
    if (load !== this.loads || panel !== this.panel) return;
    if (message.type === "rows") shown.item = message.page.item;
    await panel.webview.postMessage(message);
  }

  dispose(): void {
    this.panel?.dispose();
  }

  private create(): vscode.WebviewPanel {
    const { context, log } = this.services;
    const place = { viewColumn: vscode.ViewColumn.Active, preserveFocus: true };
    const panel = (this.panel = vscode.window.createWebviewPanel("lockstep.shelfItem", "Shelf", place));
    const messages = panel.webview.onDidReceiveMessage((data: unknown) => {
      const message = parseShelfMessage(data);
      const { shown } = this;
      if (!message) return log.error("The shelf's page sent a message that is not valid. It was ignored.");
      if (!shown) return;
      if (message.type === "turn") shown.offset = message.offset;
      void (message.type === "ready" || message.type === "turn"
        ? this.reload()
        : ACTIONS[message.type](this.services, shown.project, shown.item));
    });
    panel.onDidDispose(() => {
      this.panel = undefined;
      messages.dispose();
    });
    showPage(panel, context.extensionUri, "shelf");
    return panel;
  }
}
