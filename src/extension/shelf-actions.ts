// What can be done with items of the shelf, from its view or from an item's page.
import { join } from "node:path";
import * as vscode from "vscode";
import type { ShelfItem } from "../protocol/review";
import { amountOf, counted, shortName } from "../protocol/wording";
import { confirm, inform, listed, withDataReport } from "./messages";
import { attempt } from "./remedies";
import type { Services } from "./services";

const SAMPLE_ROWS = 3;
const SAMPLE_LENGTH = 70;
const MOST_ITEMS_SAMPLED = 3;

export async function restoreItems(services: Services, project: string, items: readonly ShelfItem[]): Promise<void> {
  const ids = items.filter(({ restorable }) => restorable).map(({ id }) => id);
  const result = await attempt(services, project, "Restoring from the shelf", (options) =>
    services.engine.call("lockstep/restore", { project, ids }, options),
  );
  if (result) void inform(withDataReport("", result).trim() || "Nothing was restored.");
}

export async function discardItems(services: Services, project: string, items: readonly ShelfItem[]): Promise<void> {
  const headings = items.map((item) => `${item.object}: ${amountOf(item)}${item.branch ? ` from ${item.branch}` : ""}`);
  const samples =
    items.length > MOST_ITEMS_SAMPLED
      ? []
      : await attempt(services, project, "Reading the shelf", () =>
          Promise.all(items.map((item) => sampleOf(services, project, item))),
        );
  if (!samples) return;
  const what =
    samples.length > 0 ? headings.map((heading, at) => `${heading}\n${samples[at]}`).join("\n\n") : listed(headings);
  if (!(await confirm("Delete this data from the shelf for good?", `${what}\n\nThis cannot be undone.`, "Discard")))
    return;
  await attempt(services, project, "Discarding from the shelf", (options) =>
    services.engine.call("lockstep/discard", { project, ids: items.map(({ id }) => id) }, options),
  );
}

async function sampleOf({ engine }: Services, project: string, { id, rows: all }: ShelfItem): Promise<string> {
  const { columns, rows } = await engine.call("lockstep/shelfPage", { project, id, offset: 0, limit: SAMPLE_ROWS });
  const lines = rows.map((row) => {
    const line = row
      .map((value, at) => `${columns[at]}: ${value ?? "NULL"}`)
      .join(", ")
      .replace(/\s+/g, " ");
    return `• ${line.length > SAMPLE_LENGTH ? `${line.slice(0, SAMPLE_LENGTH)}…` : line}`;
  });
  return [...lines, ...(all > rows.length ? [`and ${counted(all - rows.length, "more row")}`] : [])].join("\n");
}

export async function exportItem(services: Services, project: string, item: ShelfItem): Promise<void> {
  const name = `${shortName(item.object).replace(/[^\p{L}\d._-]+/gu, "_")}.csv`;
  const defaultUri = vscode.Uri.file(join(services.projects.get(project)?.root ?? "", name));
  const file = await vscode.window.showSaveDialog({ defaultUri, filters: { CSV: ["csv"] }, saveLabel: "Export" });
  if (!file) return;
  const rows = await attempt(services, project, "Exporting", (options) =>
    services.engine.call("lockstep/exportShelfItem", { project, id: item.id, file: file.fsPath }, options),
  );
  if (rows !== undefined && (await inform(`Wrote ${counted(rows, "row")} to ${file.fsPath}.`, "Open")))
    await vscode.window.showTextDocument(file);
}
