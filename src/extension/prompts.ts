import * as vscode from "vscode";
import { reasonToReview } from "../protocol/attention";
import type { Failure, ProjectState } from "../protocol/engine";
import type { Review, Status } from "../protocol/review";
import { ChangeGraph, idsIn, resolve } from "../protocol/selection";
import { briefOf, selectedChanges } from "../protocol/summary";
import { counted } from "../protocol/wording";
import { buildDatabase } from "./build-database";
import { failureOf, type CallOptions } from "./engine";
import { forkDatabase } from "./forks";
import { inform, withDataReport } from "./messages";
import { statusOf } from "./projects";
import { attempt, remediesFor } from "./remedies";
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
    // An open review follows the branch by itself.
    if (!isNew || this.panels.isVisible(id)) return;

    const setting = vscode.workspace.getConfiguration("lockstep").get<OnCheckout>("onCheckout");
    if (setting === "statusBar") return;
    if (this.services.projects.pending(project).length === 0) return this.tellUnsynced(project, status);
    if (setting === "apply" && (await this.applyByItself(id, status))) return;
    await this.notify(project, status);
  }

  private async tellUnsynced({ id, name }: ProjectState, { unsynced: [first] }: Status): Promise<void> {
    if (first && (await inform(`The database of ${name} is not in sync. ${first.reason}`, "Review")))
      this.panels.show(id);
  }

  /** Once for each database. Resolves to whether that was now. */
  private async offerToBuild({ id }: ProjectState, status: Status): Promise<boolean> {
    const { workspaceState } = this.services.context;
    const { database, model } = status;
    const key = `offered ${id}`;
    if (workspaceState.get(key) === database) return false;
    await workspaceState.update(key, database);
    const wasOffered = workspaceState.get<string>(`asked ${id} unreachable`)?.includes(database);
    if (wasOffered || this.panels.isVisible(id)) return false;
    const choice = await inform(`${database} is empty. Build it from ${model}?`, "Build", "Review");
    if (!choice || !(await this.isCurrent(id, status))) return true;
    if (choice === "Review") this.panels.show(id);
    else
      await attempt(this.services, id, "Building the database", (options) => buildDatabase(this.services, id, options));
    return true;
  }

  /** Resolves to whether the user has heard of it. */
  private async applyByItself(project: string, status: Status): Promise<boolean> {
    const outcome = await attempt(this.services, project, "Syncing the database", async (options) => {
      const isAllowed = await this.services.engine.call("lockstep/mayApplyUnasked", { project }, options);
      return isAllowed ? this.applyUnlessUndecided(project, status, options) : "undecided";
    });
    return outcome !== "undecided";
  }

  private async notify({ id, name }: ProjectState, status: Status): Promise<void> {
    // The review shows why it cannot be made.
    const review = await this.reviewOfSelection(id, status).catch((error: unknown) => void failureOf(error));
    if (review === null || !(await this.isCurrent(id, status))) return;
    const changes = review ? selectedChanges(review) : [];
    const reason = review && reasonToReview(review);
    const what = changes.length > 0 ? `: ${briefOf(changes)}` : "";
    const message = `The database of ${name} differs from the branch${what}.${reason ? ` Review it, as ${reason}.` : ""}`;
    const isShared = review?.changes.some(({ shared }) => shared);
    const shortcut = isShared ? ["Fork…"] : changes.length > 0 && !reason ? ["Apply"] : [];
    const choice = await inform(message, "Review", ...shortcut, "Dismiss");
    // VS Code takes a notification away only when one with the same text follows.
    if (choice === undefined || !(await this.isCurrent(id, status))) return;
    if (choice === "Dismiss") return this.services.projects.dismissAll(id);
    if (choice === "Fork…") return forkDatabase(this.services, id);
    const apply = (options: CallOptions): Promise<string> => this.applyUnlessUndecided(id, status, options);
    if (choice === "Review" || (await attempt(this.services, id, "Syncing the database", apply)) === "undecided")
      this.panels.show(id);
  }

  private async isCurrent(project: string, { digest, branch }: Status): Promise<boolean> {
    const { engine, projects } = this.services;
    if (projects.get(project)?.comparison.kind === "checking") await engine.refresh({ project, quietly: true });
    const now = statusOf(projects.get(project));
    return now?.digest === digest && now.branch === branch;
  }

  /** The review as its page has it, or would on opening. Null once the differences are no longer those of `status`. */
  private async reviewOfSelection(project: string, status: Status, options?: CallOptions): Promise<Review | null> {
    const { engine, projects } = this.services;
    const { fills } = projects.decisionsOf(project);
    const usual = await engine.call("lockstep/review", { project, choices: { fills } }, options);
    if (usual.digest !== status.digest) return null;
    const only = idsIn(resolve(new ChangeGraph(usual.changes), projects.picksOf(project)), "selected");
    const answered = new Set(usual.selected);
    if (only.length === answered.size && only.every((id) => answered.has(id))) return usual;
    const review = await engine.call("lockstep/review", { project, choices: { only, fills } }, options);
    return review.digest === status.digest ? review : null;
  }

  private async applyUnlessUndecided(
    project: string,
    status: Status,
    options: CallOptions,
  ): Promise<"applied" | "undecided" | "overtaken"> {
    const { engine, projects } = this.services;
    const { digest, branch } = status;
    const review = await this.reviewOfSelection(project, status, options);
    if (!review) return "overtaken";
    const { fills, renames } = projects.decisionsOf(project);
    if (review.selected.length === 0 || renames.length > 0 || reasonToReview(review)) return "undecided";
    const result = await engine.call(
      "lockstep/apply",
      { project, choices: { only: review.selected, fills }, digest },
      options,
    );
    if (result.outcome === "undecided") return "undecided";
    const headline = `Applied ${counted(result.applied.length, "change")}${branch === null ? "" : ` of ${branch}`}.`;
    void inform(withDataReport(headline, result), "Undo").then((undo) => undo && undoLastSync(this.services, project));
    return "applied";
  }

  private async askOnce(id: string, failure: Failure): Promise<void> {
    const [remedy] = remediesFor(this.services, id, failure);
    const { context, projects } = this.services;
    const key = `asked ${id} ${failure.code}`;
    if (!(remedy.asks ?? failure.offer) || context.workspaceState.get(key) === failure.message) return;
    await context.workspaceState.update(key, failure.message);
    if (!(await inform(failure.message, remedy.label))) return;
    const now = projects.get(id)?.comparison;
    if (now?.kind === "checking" || (now?.kind === "failed" && now.failure.message === failure.message))
      await remedy.run();
  }
}
