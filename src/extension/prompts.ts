import * as vscode from "vscode";
import type { Failure, ProjectState } from "../protocol/engine";
import type { Review, Status } from "../protocol/review";
import { counted } from "../protocol/wording";
import { buildDatabase } from "./build-database";
import type { CallOptions } from "./engine";
import { inform, withDataReport } from "./messages";
import { attempt, remedyFor } from "./remedies";
import type { ReviewPanels } from "./review-panels";
import type { Services } from "./services";
import { undoLastSync } from "./undo";

type OnCheckout = "statusBar" | "notify" | "apply";

/** All that Lockstep says or does unasked: after a checkout, and once for a question that holds it up. */
export class Prompts implements vscode.Disposable {
  private readonly digests = new Map<string, string>();
  private readonly subscription: vscode.Disposable;

  constructor(
    private readonly services: Services,
    private readonly panels: ReviewPanels,
  ) {
    this.subscription = services.projects.onState((project) => void this.consider(project));
  }

  dispose(): void {
    this.subscription.dispose();
  }

  private async consider(project: ProjectState): Promise<void> {
    const { id, comparison } = project;
    if (comparison.kind === "failed") return this.askOnce(id, comparison.failure);
    if (comparison.kind !== "compared") return;
    const { status, afterCheckout } = comparison;
    // A commit also moves HEAD, and brings nothing new.
    const isNew = afterCheckout && status.digest !== this.digests.get(id);
    this.digests.set(id, status.digest);
    if (status.isEmpty && (await this.offerToBuild(project, status))) return;
    // An open review follows the branch by itself, and may hold choices that an apply from here would ignore.
    if (!isNew || this.services.projects.pending(project).length === 0 || this.panels.isVisible(id)) return;

    const setting = vscode.workspace.getConfiguration("lockstep").get<OnCheckout>("onCheckout");
    if (setting === "statusBar") return;
    if (setting === "apply" && (await this.applyByItself(id, status))) return;
    await this.notify(project, status);
  }

  /** Once for each database. Resolves to whether that was now. */
  private async offerToBuild({ id }: ProjectState, { database, model }: Status): Promise<boolean> {
    const { workspaceState } = this.services.context;
    const key = `offered ${id}`;
    if (workspaceState.get(key) === database) return false;
    await workspaceState.update(key, database);
    const wasOffered = workspaceState.get<string>(`asked ${id} unreachable`)?.includes(database);
    if (wasOffered || this.panels.isVisible(id)) return false;
    const choice = await inform(`${database} is empty. Build it from ${model}?`, "Build", "Review");
    if (choice === "Review") this.panels.show(id);
    if (choice === "Build")
      await attempt(this.services, id, "Building the database", (options) => buildDatabase(this.services, id, options));
    return true;
  }

  /** Resolves to whether the user has heard of it. */
  private async applyByItself(project: string, status: Status): Promise<boolean> {
    const outcome = await attempt(this.services, project, "Syncing the database", async (options) => {
      const known = await this.services.engine.call("lockstep/hasAppliedBefore", { project }, options);
      return known ? this.applyUnlessUndecided(project, status, options) : "undecided";
    });
    return outcome !== "undecided";
  }

  private async notify({ id, name }: ProjectState, status: Status): Promise<void> {
    // VS Code replaces a notification only by one with the same text, so the text names neither branch nor count.
    const choice = await inform(`The database of ${name} differs from the branch.`, "Review", "Apply", "Dismiss");
    if (choice === undefined) return;
    const isCurrent = this.digests.get(id) === status.digest;
    if (choice === "Dismiss") return isCurrent ? this.services.projects.dismiss(id, { all: true }) : undefined;
    if (choice === "Review" || !isCurrent) return this.panels.show(id);
    const outcome = await attempt(this.services, id, "Syncing the database", (options) =>
      this.applyUnlessUndecided(id, status, options),
    );
    if (outcome === "undecided") this.panels.show(id);
  }

  private async applyUnlessUndecided(
    project: string,
    { digest, branch }: Status,
    options: CallOptions,
  ): Promise<"applied" | "undecided" | "overtaken"> {
    const { engine, projects } = this.services;
    const review = await engine.call("lockstep/review", { project, choices: {} }, options);
    if (review.digest !== digest) return "overtaken";
    if (needsDecision(review) || projects.dismissedIds(project).length > 0) return "undecided";
    const result = await engine.call("lockstep/apply", { project, choices: {}, digest }, options);
    if (result.outcome === "undecided") return "undecided";
    const headline = `Applied ${counted(result.applied.length, "change")}${branch === null ? "" : ` of ${branch}`}.`;
    void inform(withDataReport(headline, result), "Undo").then((undo) => undo && undoLastSync(this.services, project));
    return "applied";
  }

  private async askOnce(id: string, failure: Failure): Promise<void> {
    const remedy = remedyFor(this.services, id, failure);
    const { workspaceState } = this.services.context;
    const key = `asked ${id} ${failure.code}`;
    if (!(remedy.asks ?? failure.offer) || workspaceState.get(key) === failure.message) return;
    await workspaceState.update(key, failure.message);
    if (await inform(failure.message, remedy.label)) await remedy.run();
  }
}

/** A migration's own statements run, and what no branch has made goes, only after the user has seen that. */
function needsDecision({ suggestedRenames, conflicts, warnings, changes }: Review): boolean {
  const runsStatements = changes.some(
    ({ kind, effects, warnings }) =>
      effects.some((effect) => effect.kind === "runs") || (kind === "migration" && warnings.length > 0),
  );
  return (
    runsStatements ||
    changes.some(({ untracked }) => untracked) ||
    suggestedRenames.length + conflicts.length + warnings.length > 0
  );
}
