import type { VNode } from "preact";
import type { Conflict } from "../protocol/review";
import { counted } from "../protocol/wording";
import { Card, RowsTable } from "./controls";
import type { Dispatch, PageState } from "./state";

const OPTIONS = [
  { value: "stop", label: "Change nothing until I have mended these rows" },
  { value: "shelve", label: "Set these rows aside on the shelf. They come back when they fit again." },
] as const;

export function Conflicts({ state, dispatch }: { state: PageState; dispatch: Dispatch }): VNode | null {
  const conflicts = state.foundConflicts ?? state.review?.conflicts ?? [];
  if (conflicts.length === 0) return null;
  const title = state.foundConflicts ? "Nothing was changed: some rows do not fit" : "Some rows do not fit";
  return (
    <div role={state.foundConflicts ? "alert" : undefined}>
      <Card tone="warning" icon="warning" title={title}>
        {conflicts.map((conflict) => (
          <Sample conflict={conflict} />
        ))}
        <div class="options" role="radiogroup" aria-label="Rows that do not fit">
          {OPTIONS.map(({ value, label }) => (
            <label>
              <input
                type="radio"
                name="conflicts"
                checked={state.conflicts === value}
                onChange={() => dispatch({ type: "conflicts", conflicts: value })}
              />
              {label}
            </label>
          ))}
        </div>
      </Card>
    </div>
  );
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
