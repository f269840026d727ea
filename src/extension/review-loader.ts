import * as vscode from "vscode";
import type { ToPage } from "../protocol/page";
import type { Choices, Review, Status } from "../protocol/review";
import { failureOf, type Engine } from "./engine";

/** Asks the engine for the review of the page's latest choices. A later request overtakes an earlier one. */
export class ReviewLoader {
  /** The last review that came back. */
  review: Review | undefined;
  private choices: Choices = {};
  private early: Promise<Review | undefined> | undefined;
  private hasMoved = true;
  private request: vscode.CancellationTokenSource | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly project: string,
    private readonly status: () => Status | undefined,
  ) {}

  /** Asks while the page is still starting. A failure shows when it is asked again. */
  startEarly(): void {
    this.early = this.ask({}).catch((error: unknown) => void failureOf(error));
  }

  /** The branch or the database has moved, so the choices may name changes that are gone. */
  invalidate(): void {
    if (this.request) this.early = undefined;
    this.hasMoved = true;
    this.request?.cancel();
  }

  /** Resolves to undefined when it is overtaken. */
  async load(choices: Choices = this.choices): Promise<Extract<ToPage, { type: "review" }> | undefined> {
    this.choices = choices;
    this.request?.cancel();
    const { token } = (this.request = new vscode.CancellationTokenSource());
    try {
      const answer = this.hasMoved ? await this.startAfresh(token) : { review: await this.ask(choices, token) };
      if (token.isCancellationRequested) return undefined;
      this.hasMoved = false;
      this.review = answer.review;
      if ("keptRenames" in answer) this.choices = { renames: answer.keptRenames };
      return { type: "review", ...answer, review: { ...answer.review, sql: undefined } };
    } catch (error) {
      if (token.isCancellationRequested) return undefined;
      throw error;
    }
  }

  /** Keeps the accepted renames that are still suggested. A column's is only suggested once its table's is accepted. */
  private async startAfresh(token: vscode.CancellationToken): Promise<{ review: Review; keptRenames: string[] }> {
    const keptRenames: string[] = [];
    const early = await this.early;
    this.early = undefined;
    const now = this.status();
    if (early && early.digest === now?.digest && early.branch === now.branch) return { review: early, keptRenames };
    for (;;) {
      const review = await this.ask({ renames: keptRenames }, token);
      const suggested = review.suggestedRenames.map(({ from, to }) => `${from}=${to}`);
      const more = this.choices.renames?.filter(
        (rename) => suggested.includes(rename) && !keptRenames.includes(rename),
      );
      if (!more?.length) return { review, keptRenames };
      keptRenames.push(...more);
    }
  }

  private ask(choices: Choices, token?: vscode.CancellationToken): Promise<Review> {
    return this.engine.call("lockstep/review", { project: this.project, choices }, { token });
  }
}
