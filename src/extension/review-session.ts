import * as vscode from "vscode";
import type { Failure, ProjectState } from "../protocol/engine";
import type { FromPage, ToPage, Trouble } from "../protocol/page";
import type { Choices, Status } from "../protocol/review";
import { scriptOf } from "../protocol/wording";
import { failureOf, type CallOptions } from "./engine";
import { forkDatabase } from "./forks";
import { inform, reveal } from "./messages";
import { writeMissingMigration } from "./missing-migration";
import { statusOf } from "./projects";
import { offerRemedy, remediesFor } from "./remedies";
import { ReviewLoader } from "./review-loader";
import type { Services } from "./services";
import { undo } from "./undo";

export interface PageHandle {
  post(message: ToPage): void;
  close(): void;
  isVisible(): boolean;
}

const GONE: Failure = {
  code: "stale",
  message: "This workspace no longer has this database or its model.",
  cure: "The page comes back with a branch that has them.",
};

const subjectOf = ({ database, branch, digest }: Pick<Status, "database" | "branch" | "digest">): string =>
  [database, branch, digest].join(" ");

/** The extension's half of one review page. */
export class ReviewSession implements vscode.Disposable {
  private readonly loader: ReviewLoader;
  private readonly subscriptions: vscode.Disposable;
  private isOpen = false;
  /** Rows may have changed while the page was out of sight. */
  private isBehind = false;
  /** The branch and the differences that the page shows. */
  private shown: string | undefined;
  /** The same, where the page has found them before the status bar. */
  private ahead: string | undefined;
  /** What a report of an apply is about. It is taken down when the branch or the differences move on. */
  private reported: string | undefined;
  private writing: vscode.CancellationTokenSource | undefined;
  private remedy: ((label: string) => Promise<void>) | undefined;
  private wantedChange: string | undefined;

  constructor(
    private readonly services: Services,
    private readonly project: string,
    private readonly page: PageHandle,
  ) {
    this.loader = new ReviewLoader(services.engine, project, () => statusOf(services.projects.get(project)));
    if (statusOf(services.projects.get(project))) this.loader.startEarly();
    this.subscriptions = vscode.Disposable.from(
      services.projects.onState((state) => state.id === project && this.follow(state)),
      services.projects.onDismissal((id) => id === project && this.recount({ afresh: true })),
      services.polling.onActivity(() => (this.page.isVisible() ? this.recount() : (this.isBehind = true))),
      services.engine.onProjectGone((id) => id === project && this.showFailure(GONE)),
    );
  }

  focus(change: string): void {
    if (this.loader.review) this.page.post({ type: "focus", id: change });
    else this.wantedChange = change;
  }

  cameIntoSight(): void {
    if (this.isBehind) this.recount();
  }

  async receive(message: FromPage): Promise<void> {
    try {
      await this.handle(message);
    } catch (error) {
      this.showTrouble("write", failureOf(error), () => this.receive(message));
    }
  }

  dispose(): void {
    // An apply that is under way goes on: closing a tab is not a way to say Cancel.
    this.isOpen = false;
    this.loader.invalidate();
    this.services.projects.decide(this.project);
    this.subscriptions.dispose();
  }

  private async handle(message: FromPage): Promise<unknown> {
    const { engine, projects } = this.services;
    const { project, page } = this;
    const { review } = this.loader;
    const change = "id" in message ? review?.changes.find(({ id }) => id === message.id) : undefined;
    switch (message.type) {
      case "ready":
        return this.open();
      case "refresh":
        return engine.refresh({ project, quietly: false });
      case "choose":
        return this.load(message.choices);
      case "apply":
        return this.write(async (options) => {
          const { choices, digest } = message;
          const result = await engine.call("lockstep/apply", { project, choices, digest }, options);
          return result.outcome === "applied"
            ? { type: "finished", outcome: { action: "apply", result } }
            : { type: "undecided", conflicts: result.conflicts };
        });
      case "undo":
        return this.write(async (options) => {
          const result = await undo(this.services, project, options);
          return { type: "finished", outcome: result ? { action: "undo", result } : null };
        });
      case "cancel":
        return this.writing?.cancel();
      case "remedy":
        return this.remedy?.(message.label);
      case "decided":
        projects.decide(project, { renames: message.renames, fills: message.fills });
        return review?.digest === message.digest && projects.pick(project, review, new Map(message.picks));
      case "dismissAll":
        page.close();
        return projects.dismissAll(project);
      case "copySql":
        return copy((await engine.call("lockstep/review", { project, choices: message.choices })).sql);
      case "copyChangeSql":
        return change && copy(change.sql);
      case "reveal":
        return change?.location && reveal(change.location, vscode.ViewColumn.Beside);
      case "ignore":
        return change?.ignorePattern && this.ignore(change.ignorePattern);
      case "keep":
        if (change?.untracked) await engine.call("lockstep/keep", { project, id: change.id });
        return engine.refresh({ project, quietly: false });
      case "forgetRename": {
        const rename = review?.renames.find(({ from }) => from === message.from);
        if (rename) await engine.call("lockstep/forgetRename", { project, rename });
        return engine.refresh({ project, quietly: false });
      }
      case "writeMigration":
        return writeMissingMigration(this.services, project);
      case "fork":
        return forkDatabase(this.services, project);
      case "showShelf":
        return vscode.commands.executeCommand("lockstep.shelf.focus");
    }
  }

  private open(): void {
    const { project, services } = this;
    this.isOpen = true;
    this.shown = this.ahead = undefined;
    this.page.post({ type: "opened", project });
    const state = services.projects.get(project);
    if (state) this.follow(state);
  }

  private recount({ afresh = false } = {}): void {
    this.isBehind = false;
    if (!this.isOpen || this.shown === undefined || this.writing) return;
    if (afresh) this.loader.invalidate();
    void this.load();
  }

  private follow({ comparison }: ProjectState): void {
    if (!this.isOpen) return;
    if (comparison.kind === "failed") return this.showFailure(comparison.failure);
    if (comparison.kind === "waiting") {
      const message = `A ${comparison.operation} is under way, so the files are no branch's model.`;
      return this.showFailure({ code: "stale", message, cure: "The page goes on when it is over." });
    }
    if (comparison.kind === "compared") this.page.post({ type: "disagreement", note: comparison.status.disagreement });
    const showing = comparison.kind === "compared" ? subjectOf(comparison.status) : undefined;
    if (showing !== undefined && showing === this.shown) return;
    this.shown = showing;
    // Loading the same review again would swallow a click that is made meanwhile.
    const hasCaughtUp = showing !== undefined && showing === this.ahead;
    this.ahead = undefined;
    if (!hasCaughtUp) {
      this.loader.invalidate();
      this.page.post({ type: "loading" });
    }
    if (showing === undefined) return;
    if (showing !== (this.reported ?? showing) && !this.writing) this.page.post({ type: "finished", outcome: null });
    this.reported = showing;
    if (!hasCaughtUp) void this.load();
  }

  private async load(choices?: Choices): Promise<void> {
    const { engine, projects } = this.services;
    try {
      const answer = await this.loader.load(choices);
      if (!answer) return;
      const { review } = answer;
      this.page.post({ ...answer, picks: [...projects.picksOf(this.project, review)] });
      if (this.wantedChange !== undefined) this.focus(this.wantedChange);
      this.wantedChange = undefined;
      // The database was changed from outside, and the status bar does not know yet.
      const isAhead =
        answer.keptRenames?.length === 0 && answer.review.digest !== statusOf(projects.get(this.project))?.digest;
      this.ahead = isAhead ? subjectOf(answer.review) : undefined;
      if (isAhead) await engine.refresh({ project: this.project, quietly: true });
    } catch (error) {
      this.showTrouble("review", failureOf(error), () => this.load());
      // The status bar may still show the last comparison that worked.
      if (engine.isRunning) await engine.refresh({ project: this.project, quietly: true });
    }
  }

  private async write(work: (options: CallOptions) => Promise<ToPage>): Promise<void> {
    if (this.writing) return;
    const post = (message: ToPage): void => void (this.isOpen && this.page.post(message));
    const onProgress = (message: string): void => post({ type: "working", message });
    this.writing = new vscode.CancellationTokenSource();
    onProgress("Starting");
    try {
      post(await work({ token: this.writing.token, onProgress }));
    } finally {
      this.writing = undefined;
      this.reported = undefined;
    }
  }

  private async ignore(pattern: string): Promise<void> {
    const file = await this.services.engine.call("lockstep/ignore", { project: this.project, pattern });
    const open = await inform(`Added "${pattern}" to "ignore" in lockstep.json.`, "Open lockstep.json");
    if (open) await reveal({ file, line: 1 }, vscode.ViewColumn.Beside);
  }

  private showFailure(failure: Failure): void {
    this.shown = this.ahead = undefined;
    this.loader.invalidate();
    this.showTrouble("review", failure, () => this.services.engine.refresh({ project: this.project, quietly: false }));
  }

  private showTrouble(during: Trouble["during"], failure: Failure, retry: () => Promise<void>): void {
    if (!this.isOpen) {
      if (during === "write")
        void offerRemedy(this.services, this.project, failure).then((again) => (again ? retry() : undefined));
      return;
    }
    const remedies = remediesFor(this.services, this.project, failure);
    this.remedy = async (chosen) => {
      if (during === "write") this.page.post({ type: "finished", outcome: null });
      if (await remedies.find(({ label }) => label === chosen)?.run()) await retry();
    };
    this.page.post({ type: "failed", trouble: { during, failure, remedies: remedies.map(({ label }) => label) } });
  }
}

async function copy(statements: readonly string[]): Promise<void> {
  await vscode.env.clipboard.writeText(`${scriptOf(statements)}\n`);
  vscode.window.setStatusBarMessage("$(check) SQL copied", 3000);
}
