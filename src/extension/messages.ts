import * as vscode from "vscode";
import type { SourceLocation } from "../protocol/problem";
import type { Applied } from "../protocol/review";

/** VS Code turns `[text](command:…)` in a message into a link that runs the command, and a table may have any name. */
export function plain(text: string): string {
  return text.replaceAll("](", "]\u200b(");
}

export function inform<Choice extends string>(message: string, ...choices: Choice[]): Thenable<Choice | undefined> {
  return vscode.window.showInformationMessage(plain(message), ...choices);
}

/** Asks in a dialog. `action` is the label of the button that says yes. */
export async function confirm(question: string, detail: string, action: string): Promise<boolean> {
  return (await vscode.window.showWarningMessage(question, { modal: true, detail }, action)) === action;
}

/** A list for a dialog, which cannot scroll far. */
export function listed(lines: readonly string[]): string {
  const shown = lines.slice(0, 12).map((line) => `• ${line}`);
  return [...shown, ...(lines.length > shown.length ? [`and ${lines.length - shown.length} more`] : [])].join("\n");
}

export function withDataReport(headline: string, { data, warnings }: Applied): string {
  return [headline, ...data, ...warnings].join(" ");
}

export async function reveal(
  { file, line, column = 1 }: SourceLocation,
  viewColumn?: vscode.ViewColumn,
): Promise<void> {
  const position = new vscode.Position(line - 1, column - 1);
  const selection = new vscode.Range(position, position);
  await vscode.window.showTextDocument(vscode.Uri.file(file), { selection, viewColumn });
}
