import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import type { Fill, ReviewedChange } from "../protocol/review";
import { counted, scriptOf } from "../protocol/wording";
import { Button } from "./controls";
import { compare, highlight, type Token } from "./highlight";
import { send } from "./host";
import type { ChangeGraph } from "../protocol/selection";
import type { Dispatch } from "./state";

const MOST_NEEDS_NAMED = 5;

export function Details({ change, graph }: { change: ReviewedChange; graph: ChangeGraph }): VNode {
  const { id, before, after, sql, location } = change;
  // A migration and what it does stand together in the list.
  const needs = change.needs.filter((need) => need !== change.cause && graph.byId.get(need)?.cause !== id);
  const [showSql, setShowSql] = useState(false);
  const sides = useMemo(() => compare(before, after), [before, after]);
  const named = needs.slice(0, MOST_NEEDS_NAMED).map((need) => `“${graph.byId.get(need)?.title ?? need}”`);
  if (needs.length > named.length) named.push(counted(needs.length - named.length, "other change"));
  return (
    <div class="details">
      <div class="sides">
        {sides.before && <Code side="before" label="Before" tokens={sides.before} />}
        {sides.after && <Code side="after" label="After" tokens={sides.after} />}
      </div>
      <div class="links">
        {sql.length > 0 && (
          <button type="button" class="link" aria-expanded={showSql} onClick={() => setShowSql(!showSql)}>
            {showSql ? "Hide SQL" : "Show SQL"}
          </button>
        )}
        {showSql && (
          <Button look="link" onClick={() => send({ type: "copyChangeSql", id })}>
            Copy
          </Button>
        )}
        {location && (
          <Button look="link" title="Show in the model" onClick={() => send({ type: "reveal", id })}>
            {location.file.split(/[\\/]/).at(-1)}:{location.line}
          </Button>
        )}
        {named.length > 0 && <span>Needs {named.join(", ")}.</span>}
      </div>
      {showSql && <Code side="sql" label="SQL" tokens={highlight(scriptOf(sql))} />}
    </div>
  );
}

function Code({ side, label, tokens }: { side: string; label: string; tokens: readonly Token[] }): VNode {
  const Changed = side === "before" ? "del" : "ins";
  return (
    <figure class={side}>
      <figcaption>{label}</figcaption>
      <pre>
        {tokens.map(({ text, kind, changed }) =>
          changed ? <Changed class={kind}>{text}</Changed> : kind ? <span class={kind}>{text}</span> : text,
        )}
      </pre>
    </figure>
  );
}

const FILL_SOURCES: Readonly<Record<Fill["source"], string>> = {
  default: "The column's default. Type an SQL expression to use another value.",
  neutral: "A neutral value. Type an SQL expression to use another.",
  none: "No parent is made up. Type an SQL expression, or these rows are set aside.",
  user: "Your expression. Clear it to go back.",
};

interface FillFieldProps {
  readonly fill: Fill;
  readonly typed: string | undefined;
  readonly dispatch: Dispatch;
}

export function FillField({ fill: { column, expression, source }, typed, dispatch }: FillFieldProps): VNode {
  return (
    <div class="fill">
      <label>
        Existing rows get
        <input
          type="text"
          spellcheck={false}
          aria-label={`Existing rows get, in ${column}`}
          placeholder={expression}
          defaultValue={typed}
          onChange={(event) => dispatch({ type: "fill", column, expression: event.currentTarget.value })}
        />
      </label>
      <span>{FILL_SOURCES[source]}</span>
    </div>
  );
}
