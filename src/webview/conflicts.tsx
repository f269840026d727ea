import type { VNode } from "preact";
import type { Conflict } from "../protocol/review";
import { counted } from "../protocol/wording";
import { Card, RowsTable } from "./controls";
import type { Dispatch, PageState } from "./state";

const WORDS = {
  rows: {
    problem: "rows do not fit",
    group: "Rows that do not fit",
    stop: "Change nothing until I have corrected these rows",
    shelve: "Set these rows aside on the shelf. They come back when they fit again.",
  },
  values: {
    problem: "required values cannot be found",
    group: "Values that cannot be found",
    stop: "Change nothing until I have said where the values come from",
    shelve:
      "Give these rows the default or a neutral value, in place of the real one. A row whose parent is not known is set aside.",
  },
  doubts: {
    problem: "rows can be read in two ways",
    group: "Rows that can be read in two ways",
    stop: "Change nothing",
    shelve: "Keep the branch's values in these rows. I will check them afterwards.",
  },
  unmigrated: {
    problem: "rows have not been through a migration",
    group: "Rows that have not been through a migration",
    stop: "Change nothing",
    shelve: "Go on. I will make the migration's change in these rows myself.",
  },
  snapshots: {
    problem: "rows may have been written after the last snapshot",
    group: "Rows whose old values are not certain",
    stop: "Change nothing",
    shelve: "Go on with what the snapshot has of these rows. I will check them afterwards.",
  },
  both: {
    problem: "rows do not fit, and some required values cannot be found",
    group: "Rows that do not fit, and values that cannot be found",
    stop: "Change nothing until I have corrected these rows",
    shelve: "Set the rows that do not fit aside on the shelf, and give the others the default or a neutral value.",
  },
};

export function Conflicts({ state, dispatch }: { state: PageState; dispatch: Dispatch }): VNode | null {
  const conflicts = state.foundConflicts ?? state.review?.conflicts ?? [];
  if (conflicts.length === 0) return null;
  const words = wordsFor(conflicts);
  const title = `${state.foundConflicts ? "Nothing was changed: some" : "Some"} ${words.problem}`;
  return (
    <div role={state.foundConflicts ? "alert" : undefined}>
      <Card tone="warning" icon="warning" title={title}>
        {conflicts.map((conflict) => (
          <Sample conflict={conflict} />
        ))}
        <div class="options" role="radiogroup" aria-label={words.group}>
          {(["stop", "shelve"] as const).map((value) => (
            <label>
              <input
                type="radio"
                name="conflicts"
                checked={state.conflicts === value}
                onChange={() => dispatch({ type: "conflicts", conflicts: value })}
              />
              {words[value]}
            </label>
          ))}
        </div>
      </Card>
    </div>
  );
}

function wordsFor(conflicts: readonly Conflict[]): (typeof WORDS)[keyof typeof WORDS] {
  if (conflicts.every(({ isUnmigrated }) => isUnmigrated)) return WORDS.unmigrated;
  if (conflicts.every(({ snapshot }) => snapshot)) return WORDS.snapshots;
  if (conflicts.every(({ isDoubt }) => isDoubt)) return WORDS.doubts;
  const lost = conflicts.filter(({ lostColumn }) => lostColumn).length;
  return lost === 0 ? WORDS.rows : lost === conflicts.length ? WORDS.values : WORDS.both;
}

function Sample({ conflict: { table, reason, rows, sample } }: { conflict: Conflict }): VNode {
  const caption = `${counted(rows, "row")} of ${table}`;
  return (
    <>
      <p>
        <strong>{caption}</strong>: {reason}
      </p>
      {sample.rows.length > 0 && <RowsTable label={caption} {...sample} />}
    </>
  );
}
