import * as vscode from "vscode";
import type { ProjectState } from "../protocol/engine";
import type { Decisions } from "../protocol/page";
import type { Status } from "../protocol/review";
import { carryOver, idsIn, type Picks, type Verdict } from "../protocol/selection";
import { dismissalsAfter, withDismissed, type Dismissals } from "./dismissals";
import { ENGINE_STOPPED, type Engine } from "./engine";

const UNDECIDED: Decisions = { renames: [], fills: {} };

/** The ticks of a review, with the changes that they were made on. They last until the window closes. */
interface Ticks {
  readonly picks: Picks;
  readonly changes: Status["changes"];
  readonly database: string;
}

export function statusOf(project: ProjectState | undefined): Status | undefined {
  return project?.comparison.kind === "compared" ? project.comparison.status : undefined;
}

/** The latest state of every project, and the one selection of its changes. */
export class Projects implements vscode.Disposable {
  private readonly states = new Map<string, ProjectState>();
  private readonly changes = new vscode.EventEmitter<void>();
  private readonly reports = new vscode.EventEmitter<ProjectState>();
  private readonly dismissals = new vscode.EventEmitter<string>();
  private readonly ticks = new Map<string, Ticks>();
  private readonly decisions = new Map<string, Decisions>();
  private readonly subscriptions: vscode.Disposable;
  /** Anything at all has changed. */
  readonly onChange = this.changes.event;
  /** The engine has reported on one project. */
  readonly onState = this.reports.event;
  /** All of a project's changes were dismissed. */
  readonly onDismissal = this.dismissals.event;

  constructor(
    engine: Engine,
    private readonly memory: vscode.Memento,
  ) {
    this.subscriptions = vscode.Disposable.from(
      this.changes,
      this.reports,
      this.dismissals,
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
    const status = statusOf(project);
    const dismissed = status && this.dismissalsOf(project.id, status)?.changes;
    return status?.changes.filter(({ id, optional }) => !optional && !dismissed?.[id]) ?? [];
  }

  /** What the user has ticked, unticked and dismissed among the changes of `status`, by default the latest. */
  picksOf(project: string, status = statusOf(this.get(project))): Picks {
    if (!status) return new Map();
    const { picks, changes } = this.ticks.get(project) ?? { picks: new Map<string, Verdict>(), changes: [] };
    const dismissed = this.dismissalsOf(project, status)?.changes;
    const all = new Map(carryOver(picks, changes, status.changes));
    for (const { id } of status.changes)
      if (dismissed?.[id] && all.get(id)?.state !== "dismissed") all.set(id, { state: "dismissed" });
    return all;
  }

  /** The renames and fills of the open review. */
  decisionsOf(project: string): Decisions {
    return this.decisions.get(project) ?? UNDECIDED;
  }

  /** Takes all the picks among the changes of `status`. */
  pick(project: string, status: Status, picks: Picks): void {
    const dismissals = this.dismissalsOf(project, status);
    if (dismissals) this.store(project, withDismissed(dismissals, status, idsIn(picks, "dismissed")));
    this.ticks.set(project, { picks, changes: status.changes, database: status.database });
    this.changes.fire();
  }

  decide(project: string, decisions = UNDECIDED): void {
    this.decisions.set(project, decisions);
  }

  dismissAll(project: string): void {
    const status = statusOf(this.get(project));
    if (!status) return;
    const picks = new Map(this.picksOf(project));
    for (const { id, optional } of status.changes) if (!optional) picks.set(id, { state: "dismissed" });
    this.pick(project, status, picks);
    this.dismissals.fire(project);
  }

  dispose(): void {
    this.subscriptions.dispose();
  }

  private receive(state: ProjectState): void {
    const status = statusOf(state);
    const dismissals = status && this.dismissalsOf(state.id, status);
    const ticks = this.ticks.get(state.id);
    if (dismissals) this.store(state.id, dismissals);
    if (status && ticks)
      this.ticks.set(state.id, { ...ticks, picks: lasting(ticks, status, this.decisionsOf(state.id)) });
    this.states.set(state.id, state);
    this.changes.fire();
    this.reports.fire(state);
  }

  private remove(ids: readonly string[]): void {
    for (const id of ids) this.states.delete(id);
    this.changes.fire();
  }

  private dismissalsOf(project: string, status: Status): Dismissals | undefined {
    return dismissalsAfter(this.memory.get(`dismissal ${project}`), status);
  }

  private store(project: string, dismissals: Dismissals): void {
    const key = `dismissal ${project}`;
    const value = Object.keys(dismissals.changes).length > 0 ? dismissals : undefined;
    if (JSON.stringify(value) !== JSON.stringify(this.memory.get(key))) void this.memory.update(key, value);
  }
}

/** A tick ends with its change. With a rename, the page has changes that the status lacks. */
function lasting({ picks, changes, database }: Ticks, status: Status, { renames }: Decisions): Picks {
  if (database !== status.database) return new Map();
  return renames.length > 0 ? picks : carryOver(picks, changes, status.changes);
}
