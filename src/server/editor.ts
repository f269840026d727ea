import { fileURLToPath, pathToFileURL } from "node:url";
import type { TextDocument } from "vscode-languageserver-textdocument";
import type { Connection, Diagnostic, TextDocuments } from "vscode-languageserver/node";
import { messageOf, UserError } from "../errors";
import {
  GONE_NOTIFICATION,
  PASSWORD_REQUEST,
  STATE_NOTIFICATION,
  type Failure,
  type ProjectState,
} from "../protocol/engine";

/** Diagnostics by absolute file. */
export type Findings = ReadonlyMap<string, readonly Diagnostic[]>;

/** All that the server says to, and asks of, the editor. */
export class Editor {
  private readonly findings = new Map<string, Findings>();

  constructor(
    private readonly connection: Connection,
    private readonly documents: TextDocuments<TextDocument>,
  ) {}

  showState(state: ProjectState): void {
    void this.connection.sendNotification(STATE_NOTIFICATION, state);
  }

  removeProject(id: string): void {
    void this.connection.sendNotification(GONE_NOTIFICATION, { id });
  }

  storedPassword(login: string): Promise<string | null> {
    return this.connection.sendRequest(PASSWORD_REQUEST, { login });
  }

  /** The text of a file as the editor has it, saved or not. */
  openText(file: string): string | undefined {
    return this.documents
      .all()
      .find(({ uri }) => uri.startsWith("file:") && fileURLToPath(uri) === file)
      ?.getText();
  }

  /** Replaces the diagnostics of one owner. Those of other owners in the same files stay. */
  showDiagnostics(owner: string, findings: Findings): void {
    const files = new Set([...(this.findings.get(owner)?.keys() ?? []), ...findings.keys()]);
    this.findings.set(owner, findings);
    for (const file of files) {
      const diagnostics = [...this.findings.values()].flatMap((owned) => owned.get(file) ?? []);
      void this.connection.sendDiagnostics({ uri: pathToFileURL(file).href, diagnostics });
    }
  }

  log(level: "info" | "warn" | "error", message: string): void {
    this.connection.console[level](withoutPasswords(message));
  }

  /** Turns an error into what the user is shown. The stack of a bug goes to the log. */
  failureOf(error: unknown): Failure {
    if (error instanceof UserError) return { ...error.problem, message: withoutPasswords(error.message) };
    if (error instanceof Error && error.name === "AbortError") {
      return { code: "cancelled", message: "Cancelled. Nothing was changed." };
    }
    this.log("error", (error instanceof Error && error.stack) || messageOf(error));
    return {
      code: "bug",
      message: `This is a bug in Lockstep: ${withoutPasswords(messageOf(error))}`,
      cure: "Please report it, with what the log shows.",
    };
  }
}

function withoutPasswords(text: string): string {
  return text.replace(/(:\/\/[^\s:/@]*):\S*@/g, "$1@");
}
