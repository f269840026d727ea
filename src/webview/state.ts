import type { Outcome, PageReview, ToPage, Trouble } from "../protocol/page";
import type { Choices, Conflict } from "../protocol/review";
import { carryOver, ChangeGraph, pick, type Picks, type Verdict } from "../protocol/selection";

export interface PageState {
  readonly review: PageReview | null;
  readonly graph: ChangeGraph;
  readonly picks: Picks;
  /** The accepted renames, each as `OLD=NEW`. */
  readonly renames: readonly string[];
  readonly fills: Readonly<Record<string, string>>;
  readonly conflicts: NonNullable<Choices["conflicts"]>;
  /** Conflicts that an apply ran into. They replace the review's until the next apply. */
  readonly foundConflicts: readonly Conflict[] | null;
  /** `changes`: the list itself is out of date. `summary`: only what is said about the selection is. */
  readonly loading: "changes" | "summary" | null;
  /** What a running apply or undo is doing. */
  readonly working: string | null;
  /** How often the extension has started afresh, without the selection and the fills. */
  readonly refreshes: number;
  readonly outcome: Outcome | null;
  readonly trouble: Trouble | null;
  /** The review's note on how the model and its migrations disagree. */
  readonly disagreement?: string;
  /** The change that a code lens asked for. A new object for every request. */
  readonly focus: { readonly id: string } | null;
}

export type Action =
  | ToPage
  | { readonly type: "pick"; readonly ids: readonly string[]; readonly state: Verdict["state"] }
  | { readonly type: "rename"; readonly rename: string; readonly accepted: boolean }
  | { readonly type: "fill"; readonly column: string; readonly expression: string }
  | { readonly type: "conflicts"; readonly conflicts: PageState["conflicts"] }
  | { readonly type: "asking" | "undismiss" };

export type Dispatch = (action: Action) => void;

export const INITIAL_STATE: PageState = {
  review: null,
  graph: new ChangeGraph([]),
  picks: new Map(),
  renames: [],
  fills: {},
  conflicts: "stop",
  foundConflicts: null,
  loading: "changes",
  working: null,
  refreshes: 0,
  outcome: null,
  trouble: null,
  focus: null,
};

const DECISIONS: readonly Action["type"][] = ["pick", "undismiss", "rename", "fill", "conflicts"];

export function reduce(earlier: PageState, action: Action): PageState {
  // Retry repeats the apply that failed, which is no longer what the page shows once the user decides otherwise.
  const isRetryStale = earlier.trouble?.during === "write" && DECISIONS.includes(action.type);
  const state = isRetryStale ? { ...earlier, trouble: null } : earlier;
  switch (action.type) {
    case "opened":
      return INITIAL_STATE;
    case "review":
      return withReview(state, action);
    case "disagreement":
      return { ...state, disagreement: action.note };
    case "loading":
      return { ...state, loading: "changes" };
    case "asking":
      return { ...state, loading: state.loading ?? "summary" };
    case "working":
      return { ...state, working: action.message, outcome: null, trouble: null };
    case "finished":
      // Leave to set rows aside is given for the rows that were shown, so it ends with the apply that used it.
      return action.outcome
        ? { ...state, working: null, outcome: action.outcome, foundConflicts: null, conflicts: "stop" }
        : { ...state, working: null, outcome: null, trouble: null };
    case "undecided":
      return { ...state, working: null, foundConflicts: action.conflicts };
    case "failed":
      return action.trouble.during === "write"
        ? { ...state, working: null, trouble: action.trouble }
        : { ...state, loading: null, trouble: action.trouble };
    case "focus":
      return { ...state, focus: { id: action.id } };
    case "pick":
      return { ...state, picks: pick(state.graph, state.picks, action.ids, action.state), foundConflicts: null };
    case "undismiss":
      return { ...state, picks: new Map([...state.picks].filter(([, pick]) => pick.state !== "dismissed")) };
    case "rename": {
      const others = state.renames.filter((rename) => rename !== action.rename);
      return { ...state, loading: "changes", renames: action.accepted ? [...others, action.rename] : others };
    }
    case "fill": {
      const fills = Object.entries({ ...state.fills, [action.column]: action.expression.trim() });
      return { ...state, fills: Object.fromEntries(fills.filter(([, expression]) => expression)) };
    }
    case "conflicts":
      return { ...state, conflicts: action.conflicts };
  }
}

function withReview(state: PageState, { review, keptRenames, picks }: Extract<ToPage, { type: "review" }>): PageState {
  const graph = new ChangeGraph(review.changes);
  const isNew = (id: string): boolean => state.graph.byId.get(id)?.digest !== graph.byId.get(id)?.digest;
  const filled = new Set(review.changes.map(({ fill }) => fill?.column));
  return {
    ...state,
    review,
    graph,
    // On a change that it has shown, the page's own pick is the later one, unless that was dismissed from outside.
    picks: new Map([
      ...carryOver(state.picks, state.graph.changes, review.changes),
      ...(picks ?? []).filter(([id, pick]) => isNew(id) || (keptRenames && pick.state === "dismissed")),
    ]),
    renames: keptRenames ?? state.renames,
    fills: Object.fromEntries(Object.entries(state.fills).filter(([column]) => filled.has(column))),
    foundConflicts: review.digest === state.review?.digest ? state.foundConflicts : null,
    conflicts: review.branch === state.review?.branch ? state.conflicts : "stop",
    refreshes: state.refreshes + (keptRenames ? 1 : 0),
    loading: null,
    trouble: state.trouble?.during === "write" ? state.trouble : null,
  };
}

/** The user's decisions, for the changes in `only`. */
export function choicesOf({ renames, fills, conflicts }: PageState, only: readonly string[]): Choices {
  return { only, renames, fills, conflicts };
}
