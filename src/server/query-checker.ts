import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import picomatch from "picomatch";
import { glob } from "tinyglobby";
import { TextDocument } from "vscode-languageserver-textdocument";
import { DiagnosticSeverity, type Diagnostic } from "vscode-languageserver/node";
import { portablePath } from "../paths";
import type { Project } from "../protocol/project";
import type { Editor } from "./editor";

/** A check loads the model into a scratch database, so it waits for a pause in the typing and in the checkouts. */
const PAUSE_MS = 600;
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
      const files = await this.read(project);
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

  private async read({ root, queries }: Project): Promise<{ path: string; text: string }[]> {
    const files = [];
    for (const match of await glob(queries, { cwd: root, ignore: NEVER_QUERIES })) {
      const path = resolve(root, match);
      // The editor does not count a byte order mark, and a TextDecoder drops it.
      files.push({ path, text: this.editor.openText(path) ?? new TextDecoder().decode(await readFile(path)) });
    }
    return files;
  }
}
