import { isDeepStrictEqual } from "node:util";
import { DiagnosticSeverity } from "vscode-languageserver/node";
import { UserError } from "../errors";
import type { Comparison, Failure } from "../protocol/engine";
import type { Project } from "../protocol/project";
import { counted } from "../protocol/wording";
import { withPassword, type Finding } from "../project/projects";
import {
  hasMovedSince,
  statusWithFingerprint,
  type Fingerprint,
  type StatusWithFingerprint,
} from "../sync/fingerprint";
import type { Editor, Findings } from "./editor";
import { loginOf } from "./login";
import { QueryChecker } from "./query-checker";

/** Why a comparison is made. A `poll` has no sign that anything moved, so the last result stays on show. */
export type Cause = "checkout" | "change" | "request" | "poll";

/** What passes by itself, and so is tried again at every look. */
const PASSING: readonly Failure["code"][] = ["unreachable", "locked", "stale"];
const SNAPSHOT_EVERY_MS = 3 * 60_000;
const END_OF_LINE = 2 ** 31 - 1;

interface Snapshotting {
  readonly take: StatusWithFingerprint["snapshot"];
  readonly abort: AbortController;
  readonly startedAt: number;
}

/** Keeps the editor told how one database compares with its model. */
export class Monitor {
  readonly id: string;
  readonly queries: QueryChecker;
  /** How many ms the last look at the database took. */
  lookTook = 0;
  private comparison: Comparison = { kind: "checking" };
  private running: { readonly abort: AbortController; readonly done: Promise<void> } | undefined;
  private afterCheckout = false;
  private writes = 0;
  /** What the last comparison went by. */
  private comparedPlace: Finding | undefined;
  private fingerprint: Fingerprint | undefined;
  private readonly passwords = new Map<string, string | null>();
  private closed = false;
  private snapshot: Snapshotting | undefined;

  constructor(
    public place: Finding,
    private readonly editor: Editor,
  ) {
    this.id = `${place.root}#${place.name}`;
    this.queries = new QueryChecker(`queries ${this.id}`, editor);
    this.show(this.comparison);
  }

  get project(): Project {
    const { project, problem } = this.place;
    if (!project) throw new UserError(problem.code, problem.message, problem);
    const password = this.passwords.get(loginOf(project.database.url));
    return password ? withPassword(project, password) : project;
  }

  /** The project, for work that reads its model. */
  get settledProject(): Project {
    if (this.comparison.kind !== "waiting") return this.project;
    throw new UserError("stale", `A ${this.comparison.operation} is under way, so the files are no branch's model.`, {
      cure: "Finish or abort it.",
    });
  }

  /** Something moved and a check will follow, so the result on show, and any on its way, no longer holds. */
  expect(cause: Cause): void {
    if (cause === "poll") return;
    this.afterCheckout ||= cause === "checkout";
    this.stop();
    if (this.writes === 0) this.show({ kind: "checking" });
  }

  async check(cause: Cause): Promise<void> {
    // Starting again would throw away a model that is half built.
    if (cause === "poll") while (this.running) await this.running.done;
    // A write is followed by a check of its own.
    if (this.writes > 0 || this.closed) return;
    this.stop();
    const abort = new AbortController();
    this.running = { abort, done: this.compare(abort.signal) };
    while (this.running) await this.running.done;
  }

  /** Compares again if the result on show may no longer hold. */
  async poll(afterActivity: boolean): Promise<void> {
    while (this.running) await this.running.done;
    const { comparison } = this;
    const isOutOfDate = await this.isOutOfDate(afterActivity);
    // Whatever has happened meanwhile is followed by a check of its own.
    if (this.comparison !== comparison) return;
    if (isOutOfDate) await this.check("poll");
    else if (
      comparison.kind === "compared" &&
      this.snapshot &&
      Date.now() - this.snapshot.startedAt > SNAPSHOT_EVERY_MS
    )
      this.takeSnapshot(this.snapshot.take);
  }

  /** Runs work that changes the database. */
  async write<Result>(work: (project: Project) => Promise<Result>): Promise<Result> {
    const project = this.settledProject;
    this.writes++;
    this.stop();
    this.show({ kind: "writing" });
    try {
      return await work(project);
    } finally {
      this.writes--;
      if (this.comparison.kind !== "waiting") {
        this.expect("request");
        void this.check("request");
      }
    }
  }

  waitFor(operation: string): void {
    this.stop();
    this.show({ kind: "waiting", operation });
  }

  fail(failure: Failure): void {
    this.stop();
    const { comparison } = this;
    if (comparison.kind !== "failed" || comparison.failure.message !== failure.message) {
      this.editor.log("warn", `${this.place.name}: ${failure.message}`);
    }
    this.fingerprint = undefined;
    this.queries.follow(undefined);
    this.settle({ kind: "failed", failure }, findingsOf(failure));
  }

  close(): void {
    this.stop();
    this.queries.follow(undefined);
    this.editor.showDiagnostics(this.id, new Map());
    this.editor.removeProject(this.id);
    this.closed = true;
  }

  private get hasNewSettings(): boolean {
    return !isDeepStrictEqual(this.place, this.comparedPlace);
  }

  private async isOutOfDate(afterActivity: boolean): Promise<boolean> {
    const { comparison, fingerprint } = this;
    if (afterActivity && this.hasNewSettings) return true;
    if (comparison.kind === "failed") {
      const { code } = comparison.failure;
      // A command may have cured anything, but servers count refused logins.
      return afterActivity ? code !== "password" : PASSING.includes(code);
    }
    if (comparison.kind !== "compared" || !fingerprint) return false;
    const started = performance.now();
    try {
      return await hasMovedSince(fingerprint, this.project);
    } catch (error) {
      // The comparison says what is wrong.
      if (error instanceof UserError) return true;
      throw error;
    } finally {
      this.lookTook = performance.now() - started;
    }
  }

  private async compare(signal: AbortSignal): Promise<void> {
    const started = performance.now();
    const wasPoll = this.comparison.kind === "compared" && !this.hasNewSettings;
    this.comparedPlace = this.place;
    try {
      const { status: result, fingerprint, snapshot } = await this.status(signal);
      if (signal.aborted) return;
      this.running = undefined;
      this.fingerprint = fingerprint;
      this.settle({ kind: "compared", status: result, afterCheckout: this.afterCheckout }, new Map());
      this.takeSnapshot(snapshot);
      if (wasPoll) return;
      const found = `${counted(result.changes.length, "change")} in ${Math.round(performance.now() - started)} ms`;
      this.editor.log("info", `${this.place.name}: compared ${result.database} with ${result.model}: ${found}`);
      this.queries.follow(this.project);
    } catch (error) {
      if (!signal.aborted) this.fail(this.editor.failureOf(error));
    }
  }

  /** The editor is asked for a stored password only after a refusal, as that can make the system ask for its keyring. */
  private async status(signal: AbortSignal): Promise<StatusWithFingerprint> {
    const read = (): Promise<StatusWithFingerprint> =>
      statusWithFingerprint(this.project, { signal }, this.fingerprint);
    try {
      return await read();
    } catch (error) {
      if (!(error instanceof UserError && error.problem.code === "password")) throw error;
      const login = loginOf(this.project.database.url);
      const stored = await this.editor.storedPassword(login);
      if (stored === (this.passwords.get(login) ?? null)) throw error;
      this.passwords.set(login, stored);
      return read();
    }
  }

  /** It is not waited for, and ends with the next comparison or write. */
  private takeSnapshot(take: Snapshotting["take"]): void {
    this.snapshot?.abort.abort();
    const abort = new AbortController();
    this.snapshot = { take, abort, startedAt: Date.now() };
    const onWarning = (message: string): void => this.editor.log("warn", `${this.place.name}: ${message}`);
    take({ signal: abort.signal, onWarning }).catch((error: unknown) => {
      if (!abort.signal.aborted) onWarning(`No automatic snapshot was taken: ${this.editor.failureOf(error).message}`);
    });
  }

  private stop(): void {
    this.snapshot?.abort.abort();
    this.running?.abort.abort();
    this.running = undefined;
  }

  private settle(comparison: Comparison, findings: Findings): void {
    this.afterCheckout = false;
    this.show(comparison);
    this.editor.showDiagnostics(this.id, findings);
  }

  private show(comparison: Comparison): void {
    if (this.closed) return;
    const { name, root, project } = this.place;
    this.comparison = comparison;
    this.editor.showState({ id: this.id, name, root, login: project && loginOf(project.database.url), comparison });
  }
}

function findingsOf({ message, cure, location }: Failure): Findings {
  if (!location) return new Map();
  const line = location.line - 1;
  const diagnostic = {
    range: { start: { line, character: (location.column ?? 1) - 1 }, end: { line, character: END_OF_LINE } },
    severity: DiagnosticSeverity.Error,
    source: "Lockstep",
    message: cure ? `${message}\n${cure}` : message,
  };
  return new Map([[location.file, [diagnostic]]]);
}
