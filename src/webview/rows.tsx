import type { VNode } from "preact";
import { memo } from "preact/compat";
import type { DataEffect, ReviewedChange } from "../protocol/review";
import { counted } from "../protocol/wording";
import { Button, Checkbox, Icon, IconButton, tickedOf } from "./controls";
import { Details, FillField } from "./details";
import { send } from "./host";
import type { ChangeGraph, Picks, Verdict } from "../protocol/selection";
import type { Dispatch } from "./state";

export interface RowActions {
  readonly current: boolean;
  readonly onApply: (ids: readonly string[]) => void;
  readonly onPick: (ids: readonly string[], state: Verdict["state"]) => void;
}

const ACTION_ICONS: Readonly<Record<ReviewedChange["action"], string>> = {
  create: "diff-added",
  alter: "diff-modified",
  drop: "diff-removed",
  rename: "diff-renamed",
  restore: "history",
  migrate: "run",
};

const EFFECT_ICONS: Readonly<Record<DataEffect["kind"], string>> = {
  shelves: "archive",
  restores: "history",
  converts: "arrow-swap",
  fills: "edit",
  clears: "clear-all",
  runs: "run",
};

const FOLLOWS: Readonly<Record<Verdict["state"], string>> = {
  selected: "Brought in, because it is needed by",
  unselected: "Left out, because it needs",
  dismissed: "Dismissed, because it needs",
};

interface GroupRowProps extends RowActions {
  readonly group: string;
  /** What its changes are called in a sentence. */
  readonly subject: string;
  readonly ids: readonly string[];
  readonly verdicts: Picks;
}

export function GroupRow({ group, subject, ids, verdicts, current, onApply, onPick }: GroupRowProps): VNode {
  const tabIndex = current ? 0 : -1;
  const active = ids.filter((id) => verdicts.get(id)?.state !== "dismissed");
  const selected = active.filter((id) => verdicts.get(id)?.state === "selected");
  return (
    <div class={current ? "row group current" : "row group"}>
      <Checkbox
        label={subject.replace(/^the (.)/, (_, initial: string) => initial.toUpperCase())}
        ticked={tickedOf(selected.length, active.length)}
        tabIndex={tabIndex}
        onChange={(ticked) => onPick(active.length > 0 ? active : ids, ticked ? "selected" : "unselected")}
      />
      <h2>{group}</h2>
      <span class="badge">{ids.length}</span>
      <span class="actions">
        {selected.length > 0 && (
          <IconButton
            icon="check"
            label={`Apply ${counted(selected.length, "change")} now, of ${subject}`}
            tabIndex={tabIndex}
            onClick={() => onApply(selected)}
          />
        )}
        {active.length > 0 && (
          <IconButton
            icon="close"
            label={`Dismiss ${subject}`}
            tabIndex={tabIndex}
            onClick={() => onPick(active, "dismissed")}
          />
        )}
      </span>
    </div>
  );
}

interface ChangeRowProps extends RowActions, Verdict {
  readonly change: ReviewedChange;
  readonly graph: ChangeGraph;
  readonly step?: number;
  readonly fill: string | undefined;
  readonly open: boolean;
  readonly onOpen: (id: string, open: boolean) => void;
  readonly dispatch: Dispatch;
}

export const ChangeRow = memo((props: ChangeRowProps): VNode => {
  const { change, graph, state, because, open, current, onOpen, onPick } = props;
  const { id, title } = change;
  const tabIndex = current ? 0 : -1;
  const cause = because === undefined ? undefined : graph.byId.get(because);
  return (
    <div class={`change ${state}${current ? " current" : ""}`}>
      <div class="row">
        <Checkbox
          label={title}
          ticked={state === "selected" ? "all" : "none"}
          tabIndex={tabIndex}
          onChange={(ticked) => onPick([id], ticked ? "selected" : "unselected")}
        />
        <div class="said">
          <button
            type="button"
            class="title"
            aria-expanded={open}
            tabIndex={tabIndex}
            onClick={() => onOpen(id, !open)}
          >
            <Icon name={open ? "chevron-down" : "chevron-right"} />
            <span class={`action ${change.action}`}>
              <Icon name={ACTION_ICONS[change.action]} />
            </span>
            {props.step !== undefined && <span class="step">{props.step}.</span>}
            <span class="words">{title}</span>
          </button>
          {state === "dismissed" && <span class="effect">dismissed</span>}
          {change.optional && <span class="effect">optional</span>}
          {change.effects.map(({ kind, text }) => (
            <span class={`effect ${kind}`}>
              <Icon name={EFFECT_ICONS[kind]} />
              {text}
            </span>
          ))}
        </div>
        <ChangeActions {...props} />
      </div>
      <div class="under">
        {cause && <Remark icon="link" text={`${FOLLOWS[state]} “${cause.title}”.`} />}
        {change.warnings.map((warning) => (
          <Remark icon="warning" text={warning} />
        ))}
        {change.shared && <Remark icon="warning" text="Another worktree or repository uses this." />}
        {change.untracked && (
          <p class="remark">
            <Button
              look="link"
              title="Leave it alone on every branch of this clone"
              onClick={() => send({ type: "keep", id })}
            >
              Keep
            </Button>
          </p>
        )}
        {change.fill && <FillField fill={change.fill} typed={props.fill} dispatch={props.dispatch} />}
        {open && <Details change={change} graph={graph} />}
      </div>
    </div>
  );
});

function ChangeActions({ change, graph, state, current, onApply, onPick }: ChangeRowProps): VNode {
  const { id, location, ignorePattern } = change;
  const needs = graph.needsOf([id]).size;
  const action = (icon: string, label: string, onClick: () => void): VNode => (
    <IconButton key={icon} icon={icon} label={label} tabIndex={current ? 0 : -1} onClick={onClick} />
  );
  const applyLabel = `Apply this change now${needs > 0 ? `, with ${counted(needs, "change")} that it needs` : ""}`;
  return (
    <span class="actions">
      {location && action("go-to-file", "Show in the model", () => send({ type: "reveal", id }))}
      {state !== "dismissed" && action("check", applyLabel, () => onApply([id]))}
      {ignorePattern &&
        action("circle-slash", `Dismiss always (ignore ${ignorePattern})`, () => send({ type: "ignore", id }))}
      {state === "dismissed"
        ? action("discard", "Bring back", () => onPick([id], "selected"))
        : action("close", "Dismiss for now", () => onPick([id], "dismissed"))}
    </span>
  );
}

function Remark({ icon, text }: { icon: string; text: string }): VNode {
  return (
    <p class="remark">
      <Icon name={icon} />
      {text}
    </p>
  );
}
