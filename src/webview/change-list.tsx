import type { VNode } from "preact";
import { useCallback, useEffect, useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { concernsIn } from "../protocol/attention";
import type { ReviewedChange } from "../protocol/review";
import { FEW_CHANGES, rowsOf, type Row } from "./layout";
import { ChangeRow, GroupRow, type RowActions } from "./rows";
import type { Page } from "./use-review";
import { Windowed } from "./windowed";

const ROW_HEIGHT = 28;
const STEPS: Readonly<Record<string, number>> = {
  ArrowDown: 1,
  ArrowUp: -1,
  PageDown: 15,
  PageUp: -15,
  End: Infinity,
  Home: -Infinity,
};

interface ChangeListProps {
  readonly page: Page;
  readonly shown: readonly ReviewedChange[];
  readonly onApply: RowActions["onApply"];
}

/** One row is in the tab order at a time, and the arrow keys move between rows, as in VS Code's own lists. */
export function ChangeList({ page: { state, dispatch, verdicts }, shown, onApply }: ChangeListProps): VNode {
  const { graph, focus, review } = state;
  const rows = useMemo(() => (review ? rowsOf(shown, graph.changes, concernsIn(review)) : []), [shown]);
  const list = useRef<HTMLDivElement>(null);
  const [cursor, setCursor] = useState({ key: "", index: 0, take: false });
  const [opened, setOpened] = useState<ReadonlyMap<string, boolean>>(new Map());
  const onOpen = useCallback((id: string, open: boolean) => setOpened((now) => new Map(now).set(id, open)), []);
  const onPick: RowActions["onPick"] = useCallback((ids, state) => {
    dispatch({ type: "pick", ids, state });
    // A dismissed row leaves the list, and the keyboard goes on with the row that takes its place.
    if (state === "dismissed") setCursor((now) => ({ ...now, take: true }));
  }, []);

  const found = rows.findIndex(({ key }) => key === cursor.key);
  const current = found === -1 ? Math.min(cursor.index, rows.length - 1) : found;

  useEffect(() => {
    if (!focus) return;
    onOpen(focus.id, true);
    setCursor({ key: focus.id, index: 0, take: true });
  }, [focus]);

  useLayoutEffect(() => {
    if (cursor.take) list.current?.querySelector<HTMLElement>(".current :is(input, button)")?.focus();
  }, [cursor]);

  function onKeyDown(event: KeyboardEvent): void {
    const row = rows[current];
    const typing = event.target instanceof HTMLInputElement && event.target.type === "text";
    if (!row || typing || event.altKey || event.ctrlKey || event.metaKey) return;
    const step = STEPS[event.key];
    if (step) {
      const index = Math.max(0, Math.min(rows.length - 1, current + step));
      setCursor({ key: rows[index]?.key ?? "", index, take: true });
    } else if (event.key === "ArrowRight" || event.key === "ArrowLeft") {
      for (const id of row.ids) onOpen(id, event.key === "ArrowRight");
      setCursor({ ...cursor, take: true });
    } else if (event.key === "Delete" || event.key === "Backspace") onPick(row.ids, "dismissed");
    else return;
    event.preventDefault();
  }

  function renderRow({ key, group, subject, ids, change, step, isNested }: Row, index: number): VNode {
    const actions = { current: index === current, onApply, onPick };
    const verdict = change && verdicts.get(change.id);
    return (
      <div
        key={key}
        class={isNested ? "nested" : undefined}
        onFocusIn={() => index !== current && setCursor({ key, index, take: false })}
      >
        {change && verdict ? (
          <ChangeRow
            change={change}
            graph={graph}
            step={step}
            state={verdict.state}
            because={verdict.because}
            fill={change.fill && state.fills[change.fill.column]}
            open={opened.get(change.id) ?? graph.changes.length <= FEW_CHANGES}
            onOpen={onOpen}
            dispatch={dispatch}
            {...actions}
          />
        ) : (
          <GroupRow
            group={group}
            subject={subject ?? `the changes to ${group}`}
            ids={ids}
            verdicts={verdicts}
            {...actions}
          />
        )}
      </div>
    );
  }

  return (
    <div class="changes" ref={list} onKeyDown={onKeyDown}>
      <Windowed items={rows} keep={current} itemHeight={ROW_HEIGHT} render={renderRow} />
    </div>
  );
}
