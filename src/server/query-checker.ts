import { resolve } from "node:path";
import picomatch from "picomatch";
import { glob } from "tinyglobby";
import { TextDocument } from "vscode-languageserver-textdocument";
import { DiagnosticSeverity, Range, type Diagnostic } from "vscode-languageserver/node";
import { UserError } from "../errors";
import { readBytes } from "../files";
import { portablePath } from "../paths";
import type { Project } from "../protocol/project";
import { textOf } from "../text";
import type { Editor } from "./editor";

/** A check loads the model into a scratch database, so it waits for a pause in the typing and in the checkouts. */
const PAUSE_MS = 600;
const MAX_QUERY_MB = 1;
const NEVER_QUERIES = ["**/node_modules/**"];

/** Underlines what a project's query files use and its model lacks. */
export class QueryChecker {
  private project: Project | undefined;
  private timer: NodeJS.Timeout | undefined;
  private abort = new AbortController();

  constructor(
    private readonly owner: string,
    private readonly editor: Editor,
  ) {}

  /** The model may have changed. Without a project there is no model to check against. */
  follow(project: Project | undefined): void {
    this.project = project;
    this.restart();
  }

  filesChanged(files: readonly string[]): void {
    if (!this.project || this.project.queries.length === 0) return;
    const { root, queries } = this.project;
    const isQuery = picomatch([...queries]);
    if (files.some((file) => isQuery(portablePath(root, file)))) this.restart();
  }

  private restart(): void {
    clearTimeout(this.timer);
    this.abort.abort();
    this.abort = new AbortController();
    const { project, abort } = this;
    if (!project || project.queries.length === 0) this.editor.showDiagnostics(this.owner, new Map());
    else this.timer = setTimeout(() => void this.check(project, abort.signal), PAUSE_MS);
  }

  private async check(project: Project, signal: AbortSignal): Promise<void> {
    const findings = new Map<string, Diagnostic[]>();
    try {
      const files = await this.read(project, findings);
      const problems =
        files.length > 0 ? await (await import("../sync/queries")).checkQueries(project, files, { signal }) : [];
      for (const { path, text } of files) {
        const document = TextDocument.create(path, "sql", 0, text);
        const diagnostics = problems
          .filter((problem) => problem.path === path)
          .map(({ start, end, message }) => ({
            range: { start: document.positionAt(start), end: document.positionAt(end) },
            severity: DiagnosticSeverity.Error,
            source: "Lockstep",
            message,
          }));
        if (diagnostics.length > 0) findings.set(path, diagnostics);
      }
    } catch (error) {
      if (signal.aborted) return;
      this.editor.log("warn", `${project.name}: queries were not checked: ${this.editor.failureOf(error).message}`);
    }
    if (!signal.aborted) this.editor.showDiagnostics(this.owner, findings);
  }

  /** A file that cannot be read gets a warning among the `findings`, and the others are still checked. */
  private async read(project: Project, findings: Map<string, Diagnostic[]>): Promise<{ path: string; text: string }[]> {
    const files = [];
    for (const match of await glob(project.queries, { cwd: project.root, ignore: NEVER_QUERIES })) {
      const path = resolve(project.root, match);
      try {
        files.push({ path, text: this.textAt(path) });
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        const range = Range.create(0, 0, 0, 0);
        const message = `Its queries are not checked: ${error.message}`;
        findings.set(path, [{ range, severity: DiagnosticSeverity.Warning, source: "Lockstep", message }]);
      }
    }
    return files;
  }

  private textAt(path: string): string {
    const open = this.editor.openText(path);
    if (open === undefined) return textOf(readBytes(path, MAX_QUERY_MB, "model") ?? Buffer.alloc(0), path, "model");
    if (Buffer.byteLength(open) <= MAX_QUERY_MB * 1024 * 1024) return open;
    throw new UserError("model", `${path} is larger than the limit of ${MAX_QUERY_MB} MB.`);
  }
}
