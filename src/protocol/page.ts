import type { Failure } from "./engine";
import type { Applied, Choices, Conflict, Review, ShelfPage } from "./review";
import type { Verdict } from "./selection";

export type PickList = readonly (readonly [id: string, Verdict])[];
export type Decisions = Required<Pick<Choices, "renames" | "fills">>;

/** The page shows each change's own SQL, and a large review spends much of its time on the way there. */
export type PageReview = Omit<Review, "sql"> & { readonly sql?: undefined };

/** What the extension tells the review page. */
export type ToPage =
  | { readonly type: "opened"; readonly project: string }
  /** With `keptRenames`, the branch or the database has moved, and these accepted renames still apply. */
  | {
      readonly type: "review";
      readonly review: PageReview;
      readonly keptRenames?: readonly string[];
      readonly picks?: PickList;
    }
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
  /** The labels of the buttons that offer a next step. */
  readonly remedies: readonly string[];
}

/** What the review page asks of the extension. It names changes by id, and never sends their SQL. */
export type FromPage =
  | {
      readonly type: "ready" | "refresh" | "cancel" | "undo" | "dismissAll" | "showShelf" | "writeMigration" | "fork";
    }
  | { readonly type: "choose" | "copySql"; readonly choices: Choices }
  | { readonly type: "apply"; readonly choices: Choices; readonly digest: string }
  | { readonly type: "remedy"; readonly label: string }
  /** All that the user has decided on the page, about the review with this digest. */
  | ({ readonly type: "decided"; readonly picks: PickList; readonly digest: string } & Decisions)
  | { readonly type: "ignore" | "keep" | "reveal" | "copyChangeSql"; readonly id: string }
  | { readonly type: "forgetRename"; readonly from: string };

export const SHELF_PAGE_ROWS = 50;

/** What the extension tells the page of a shelved item. */
export type ToShelfPage =
  | { readonly type: "rows"; readonly page: ShelfPage }
  | { readonly type: "failed"; readonly object: string; readonly text: string };

export type FromShelfPage =
  { readonly type: "ready" | "restore" | "export" | "discard" } | { readonly type: "turn"; readonly offset: number };
