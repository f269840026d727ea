import * as vscode from "vscode";
import type { ProjectState } from "../protocol/engine";
import type { Status } from "../protocol/review";
import { ENGINE_STOPPED, type Engine } from "./engine";

const DISMISSAL_FORMAT = 1;

/** It lasts as long as the differences stay the same. */
interface Dismissal {
  readonly version: number;
  readonly digest: string;
  /** The whole review was dismissed. */
  readonly all: boolean;
  readonly ids: readonly string[];
}

export function statusOf(project: ProjectState | undefined): Status | undefined {
  return project?.comparison.kind === "compared" ? project.comparison.status : undefined;
}

/** The latest state of every project, and what the user has dismissed of it. */
export class Projects implements vscode.Disposable {
  private readonly states = new Map<string, ProjectState>();
  private readonly changes = new vscode.EventEmitter<void>();
  private readonly reports = new vscode.EventEmitter<ProjectState>();
  private readonly subscriptions: vscode.Disposable;
  /** Anything at all has changed. */
  readonly onChange = this.changes.event;
  /** The engine has reported on one project. */
  readonly onState = this.reports.event;

  constructor(
    engine: Engine,
    private readonly memory: vscode.Memento,
  ) {
    this.subscriptions = vscode.Disposable.from(
      this.changes,
      this.reports,
      engine.onState((state) => this.receive(state)),
      engine.onProjectGone((id) => this.remove([id])),
      engine.onRun((run) => {
        if (run === "started") return this.remove([...this.states.keys()]);
        for (const state of this.all)
          this.receive({ ...state, comparison: { kind: "failed", failure: ENGINE_STOPPED } });
      }),
    );
  }

  get all(): ProjectState[] {
    return [...this.states.values()].sort((a, b) => a.name.localeCompare(b.name));
  }

  get(id: string): ProjectState | undefined {
    return this.states.get(id);
  }

  /** The differences that the user has not dismissed. */
  pending(project: ProjectState): Status["changes"] {
    const dismissal = this.dismissalOf(project.id);
    const dismissed = new Set(dismissal?.ids);
    const changes = dismissal?.all ? [] : (statusOf(project)?.changes ?? []);
    return changes.filter(({ id, optional }) => !optional && !dismissed.has(id));
  }

  dismissedIds(id: string): readonly string[] {
    return this.dismissalOf(id)?.ids ?? [];
  }

  dismiss(id: string, what: Partial<Pick<Dismissal, "all" | "ids">>): void {
    const digest = statusOf(this.get(id))?.digest;
    if (digest === undefined) return;
    this.store(id, { version: DISMISSAL_FORMAT, digest, all: false, ids: [], ...this.dismissalOf(id), ...what });
    this.changes.fire();
  }

  dispose(): void {
    this.subscriptions.dispose();
  }

  private receive(state: ProjectState): void {
    const [status, dismissal] = [statusOf(state), this.dismissalOf(state.id)];
    if (status && dismissal && status.digest !== dismissal.digest) this.store(state.id, undefined);
    this.states.set(state.id, state);
    this.changes.fire();
    this.reports.fire(state);
  }

  private remove(ids: readonly string[]): void {
    for (const id of ids) this.states.delete(id);
    this.changes.fire();
  }

  private dismissalOf(id: string): Dismissal | undefined {
    const dismissal = this.memory.get<Dismissal>(`dismissal ${id}`);
    return dismissal?.version === DISMISSAL_FORMAT ? dismissal : undefined;
  }

  private store(id: string, dismissal: Dismissal | undefined): void {
    void this.memory.update(`dismissal ${id}`, dismissal);
  }
}
