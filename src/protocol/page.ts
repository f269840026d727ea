import type { Failure } from "./engine";
import type { Applied, Choices, Conflict, Review } from "./review";

/** What the extension tells the review page. */
export type ToPage =
  | { readonly type: "opened"; readonly project: string; readonly dismissed: readonly string[] }
  /** With `keptRenames`, the branch or the database has moved, and these accepted renames still apply. */
  | { readonly type: "review"; readonly review: Review; readonly keptRenames?: readonly string[] }
  | { readonly type: "disagreement"; readonly note: string | undefined }
  | { readonly type: "loading" }
  | { readonly type: "working"; readonly message: string }
  /** With no outcome, it takes down the report of the last apply. */
  | { readonly type: "finished"; readonly outcome: Outcome | null }
  | { readonly type: "undecided"; readonly conflicts: readonly Conflict[] }
  | { readonly type: "failed"; readonly trouble: Trouble }
  | { readonly type: "focus"; readonly id: string };

export interface Outcome {
  readonly action: "apply" | "undo";
  readonly result: Applied;
}

export interface Trouble {
  readonly during: "review" | "write";
  readonly failure: Failure;
  /** The label of the button that offers the next step. */
  readonly remedy: string;
}

/** What the review page asks of the extension. It names changes by id, and never sends their SQL. */
export type FromPage =
  | {
      readonly type: "ready" | "refresh" | "cancel" | "undo" | "remedy" | "dismissAll" | "showShelf" | "writeMigration";
    }
  | { readonly type: "choose" | "copySql"; readonly choices: Choices }
  | { readonly type: "apply"; readonly choices: Choices; readonly digest: string }
  /** `ids` are all the changes that are dismissed now. */
  | { readonly type: "dismissed"; readonly ids: readonly string[] }
  | { readonly type: "ignore" | "keep" | "reveal" | "copyChangeSql"; readonly id: string }
  | { readonly type: "forgetRename"; readonly from: string };
