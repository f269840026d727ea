import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef } from "preact/hooks";
import type { ReviewedChange } from "../protocol/review";
import { counted } from "../protocol/wording";
import { Button, Checkbox, tickedOf } from "./controls";
import { send } from "./host";
import { idsIn } from "../protocol/selection";
import { choicesOf } from "./state";
import type { Page } from "./use-review";

interface ToolbarProps {
  readonly page: Page;
  readonly shown: readonly ReviewedChange[];
  readonly ready: boolean;
  readonly filter: string;
  readonly showDismissed: boolean;
  readonly onApply: (ids: readonly string[]) => void;
  readonly onFilter: (filter: string) => void;
  /** Present while a count of the summary filters the list. */
  readonly onShowAll?: () => void;
  readonly onShowDismissed: (show: boolean) => void;
}

export function Toolbar({ page, shown, ready, filter, showDismissed, ...on }: ToolbarProps): VNode {
  const { state, dispatch, verdicts, selected } = page;
  const filterBox = useRef<HTMLInputElement>(null);
  const buttons = useRef<HTMLDivElement>(null);
  const pickable = shown.map(({ id }) => id).filter((id) => verdicts.get(id)?.state !== "dismissed");
  const ticked = pickable.filter((id) => verdicts.get(id)?.state === "selected").length;
  const dismissed = idsIn(verdicts, "dismissed").length;
  const working = state.working !== null;

  useLayoutEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      const typing = event.target instanceof HTMLInputElement && event.target.type !== "checkbox";
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey) && !typing) on.onApply(selected);
      else if (event.key === "/" && !typing) filterBox.current?.focus();
      else return;
      event.preventDefault();
    };
    document.addEventListener("keydown", onKey);
    return () => document.removeEventListener("keydown", onKey);
  }, [selected]);

  // The list is inert during an apply, so the keyboard moves to Cancel.
  useEffect(() => {
    if (working && document.hasFocus()) buttons.current?.querySelector("button")?.focus();
  }, [working]);

  if (working) {
    return (
      <div class="toolbar">
        <div class="buttons" ref={buttons}>
          <Button onClick={() => send({ type: "cancel" })}>Cancel</Button>
          <span role="status">{state.working}</span>
        </div>
      </div>
    );
  }
  return (
    <div class="toolbar">
      <div class="buttons">
        <Button look="primary" disabled={!ready || selected.length === 0} onClick={() => on.onApply(selected)}>
          {selected.length === 0 ? "Apply" : `Apply ${counted(selected.length, "change")}`}
        </Button>
        <Button
          title="Change nothing, and stay quiet about each of these changes until it differs"
          onClick={() => send({ type: "dismissAll" })}
        >
          Dismiss
        </Button>
        <Button
          disabled={!ready || selected.length === 0}
          onClick={() => send({ type: "copySql", choices: choicesOf(state, selected) })}
        >
          Copy SQL
        </Button>
      </div>
      <div class="finder">
        {on.onShowAll && (
          <Button look="link" onClick={on.onShowAll}>
            Show all changes
          </Button>
        )}
        {dismissed > 0 && (
          <Button look="link" onClick={() => dispatch({ type: "undismiss" })}>
            Bring all back
          </Button>
        )}
        {dismissed > 0 && (
          <Button look="link" onClick={() => on.onShowDismissed(!showDismissed)}>
            {showDismissed ? "Hide" : "Show"} {dismissed.toLocaleString("en-US")} dismissed
          </Button>
        )}
        <input
          ref={filterBox}
          type="text"
          aria-label="Filter changes"
          placeholder="Filter (/)"
          value={filter}
          onInput={(event) => on.onFilter(event.currentTarget.value)}
          onKeyDown={(event) => event.key === "Escape" && on.onFilter("")}
        />
      </div>
      <div class="select-all">
        <Checkbox
          label="Select all shown changes"
          ticked={tickedOf(ticked, pickable.length)}
          onChange={(all) => dispatch({ type: "pick", ids: pickable, state: all ? "selected" : "unselected" })}
        />
        <span role="status">
          {ticked.toLocaleString("en-US")} of {pickable.length.toLocaleString("en-US")} selected
          {selected.length > ticked && `, and ${counted(selected.length - ticked, "change")} that the filter hides`}
        </span>
      </div>
    </div>
  );
}
