import * as vscode from "vscode";
import type { ProjectState } from "../protocol/engine";
import type { ShelfItem } from "../protocol/review";
import { amountOf, shortName } from "../protocol/wording";
import { failureOf } from "./engine";
import { plain } from "./messages";
import type { Services } from "./services";
import { discardItems, exportItem, restoreItems } from "./shelf-actions";
import { ShelfPanel } from "./shelf-panel";

const ICONS: Readonly<Record<ShelfItem["kind"], string>> = {
  rows: "table",
  column: "symbol-field",
  originals: "history",
  sequence: "symbol-numeric",
};

class ProjectNode extends vscode.TreeItem {
  constructor(readonly contents: Contents) {
    super(contents.name, vscode.TreeItemCollapsibleState.Expanded);
    this.id = contents.project;
    this.iconPath = new vscode.ThemeIcon("database");
  }
}

class ItemNode extends vscode.TreeItem {
  constructor(
    readonly project: string,
    readonly item: ShelfItem,
  ) {
    super(shortName(item.object));
    const date = new Date(item.shelvedAt).toLocaleString(vscode.env.language, {
      dateStyle: "medium",
      timeStyle: "short",
    });
    const facts = [amountOf(item), item.branch, date, sizeOf(item.bytes)].filter(Boolean).join(" · ");
    this.id = `${project} ${item.id}`;
    this.description = item.unclaimed ? `no branch has a place · ${facts}` : facts;
    this.tooltip = [item.object, item.reason, facts, item.obstacle ? `It cannot come back now: ${item.obstacle}.` : ""]
      .join("\n")
      .trim();
    this.command = { command: "lockstep.shelf.open", title: "Show rows", arguments: [project, item] };
    this.iconPath = new vscode.ThemeIcon(ICONS[item.kind]);
    this.contextValue = item.restorable ? "restorable" : "shelved";
  }
}

class WarningNode extends vscode.TreeItem {
  constructor(message: string) {
    super(message);
    this.tooltip = message;
    this.iconPath = new vscode.ThemeIcon("warning", new vscode.ThemeColor("list.warningForeground"));
  }
}

interface Contents {
  readonly project: string;
  readonly name: string;
  readonly items: readonly ShelfItem[];
  readonly warnings: readonly string[];
  readonly failure?: string;
}

/** The Shelf view, beside Source Control. VS Code asks for its items only while it is in sight. */
export class ShelfView implements vscode.TreeDataProvider<vscode.TreeItem>, vscode.Disposable {
  private readonly changes = new vscode.EventEmitter<void>();
  private readonly view: vscode.TreeView<vscode.TreeItem>;
  private readonly subscriptions: vscode.Disposable;
  private readonly panel: ShelfPanel;
  private shown?: readonly Contents[];
  /** The latest. Only `update` sets what is shown, so that no earlier reading overtakes it. */
  private reading?: Promise<readonly Contents[]>;
  readonly onDidChangeTreeData = this.changes.event;

  constructor(private readonly services: Services) {
    const { projects, engine, polling } = services;
    this.panel = new ShelfPanel(services);
    this.view = vscode.window.createTreeView("lockstep.shelf", { treeDataProvider: this, canSelectMany: true });
    this.subscriptions = vscode.Disposable.from(
      this.changes,
      this.view,
      this.panel,
      this.view.onDidChangeVisibility(() => this.update()),
      polling.onActivity(() => this.update()),
      projects.onState(({ comparison: { kind } }) => kind !== "checking" && kind !== "writing" && this.update()),
      engine.onProjectGone(() => this.update()),
      vscode.commands.registerCommand("lockstep.shelf.refresh", () => this.update()),
      this.command("lockstep.shelf.restore", (project, items) => restoreItems(services, project, items)),
      this.command("lockstep.shelf.discard", (project, items) => discardItems(services, project, items)),
      this.command("lockstep.shelf.export", async (project, [item]) => item && exportItem(services, project, item)),
      vscode.commands.registerCommand("lockstep.shelf.open", (project: string, item: ShelfItem) =>
        this.panel.show(project, item),
      ),
    );
  }

  getTreeItem(node: vscode.TreeItem): vscode.TreeItem {
    return node;
  }

  async getChildren(parent?: vscode.TreeItem): Promise<vscode.TreeItem[]> {
    const all =
      parent instanceof ProjectNode ? [parent.contents] : (this.shown ?? (await (this.reading ??= this.read())));
    const [only] = all;
    if (!parent) this.view.message = only && all.length === 1 ? plain(only.warnings.join("\n")) : undefined;
    if (!only || all.length > 1) return all.map((contents) => new ProjectNode(contents));
    const warnings = [...(parent ? only.warnings : []), ...(only.failure ? [only.failure] : [])];
    return [
      ...warnings.map((text) => new WarningNode(text)),
      ...only.items.map((item) => new ItemNode(only.project, item)),
    ];
  }

  dispose(): void {
    this.subscriptions.dispose();
  }

  private get projects(): ProjectState[] {
    return this.services.projects.all.filter(({ login }) => login !== undefined);
  }

  private read(): Promise<Contents[]> {
    return Promise.all(
      this.projects.map(async ({ id: project, name }) => {
        try {
          const { items, sides, warnings } = await this.services.engine.call("lockstep/shelf", { project });
          // Each visit has sides, and they need the user only once their branch is gone.
          return { project, name, items: [...items, ...sides.filter(({ unclaimed }) => unclaimed)], warnings };
        } catch (error) {
          return { project, name, items: [], warnings: [], failure: failureOf(error).message };
        }
      }),
    );
  }

  /** VS Code drops a click on an item while the tree waits for new ones, so it is told only once those are here. */
  private async update(): Promise<void> {
    void vscode.commands.executeCommand("setContext", "lockstep.hasDatabase", this.projects.length > 0);
    void this.panel.reload();
    if (!this.view.visible) return;
    const reading = (this.reading = this.read());
    const contents = await reading;
    if (reading !== this.reading || JSON.stringify(contents) === JSON.stringify(this.shown)) return;
    this.shown = contents;
    this.changes.fire();
  }

  /** VS Code passes the item that was clicked, and the selection where that holds it. */
  private command(id: string, run: (project: string, items: ShelfItem[]) => Promise<void>): vscode.Disposable {
    return vscode.commands.registerCommand(id, async (clicked: unknown, selection?: readonly unknown[]) => {
      if (!(clicked instanceof ItemNode)) return;
      const nodes = (selection ?? [clicked]).filter((node) => node instanceof ItemNode);
      const items = nodes.filter(({ project }) => project === clicked.project).map(({ item }) => item);
      await run(clicked.project, items);
    });
  }
}

function sizeOf(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 3);
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB"][power]}`;
}
