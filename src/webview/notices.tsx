import type { VNode } from "preact";
import type { Outcome, PageReview, Trouble } from "../protocol/page";
import { counted, DISMISS_HINT } from "../protocol/wording";
import { Button, Card, Icon, Sentences } from "./controls";
import { send } from "./host";

export function TroubleCard({ trouble: { failure, remedies } }: { trouble: Trouble }): VNode {
  return (
    <Card tone={failure.code === "stale" ? "warning" : "error"} icon="error" title={failure.message}>
      {failure.cure && <p>{failure.cure}</p>}
      <div class="buttons">
        {remedies.map((label, at) => (
          <Button look={at === 0 ? "primary" : "secondary"} onClick={() => send({ type: "remedy", label })}>
            {label}
          </Button>
        ))}
      </div>
    </Card>
  );
}

export function OutcomeCard({ outcome: { action, result } }: { outcome: Outcome }): VNode {
  const title = action === "undo" ? "The last sync was undone" : `Applied ${counted(result.applied.length, "change")}`;
  return (
    <Card tone="success" icon="pass" title={title}>
      <Sentences sentences={[...result.data, ...result.warnings]} />
      {result.applied.length > 0 && (
        <details>
          <summary>What changed</summary>
          <p class="lines">{result.applied.map(({ title }) => title).join("\n")}</p>
        </details>
      )}
      <div class="buttons">
        {action === "apply" && <Button onClick={() => send({ type: "undo" })}>Undo</Button>}
        {result.data.length > 0 && <Button onClick={() => send({ type: "showShelf" })}>Show shelf</Button>}
      </div>
    </Card>
  );
}

const SHARED =
  "This database is shared. A change that would take something from another worktree or repository is applied only if you tick it.";

export function Warnings({ review: { warnings, worktrees, changes } }: { review: PageReview }): VNode | null {
  const isShared = changes.some(({ shared }) => shared);
  if (warnings.length === 0 && !isShared) return null;
  return (
    <Card tone="warning" icon="warning" title="Before you apply">
      <Sentences sentences={isShared ? [SHARED, ...warnings] : warnings} />
      {(isShared || worktrees) && (
        <div class="buttons">
          <Button onClick={() => send({ type: "fork" })}>Fork the database…</Button>
        </div>
      )}
    </Card>
  );
}

export function UnsyncedCard({ review: { unsynced } }: { review: PageReview }): VNode | null {
  if (unsynced.length === 0) return null;
  return (
    <Card tone="warning" icon="warning" title="What an apply cannot do">
      <Sentences sentences={unsynced.map(({ reason, cure }) => `${reason} ${cure}`)} />
    </Card>
  );
}

export function LossesCard({ review: { losses } }: { review: PageReview }): VNode | null {
  if (!losses) return null;
  return (
    <Card tone="warning" icon="warning" title="What could not be taken back">
      <Sentences sentences={losses} />
      <p>{DISMISS_HINT}</p>
    </Card>
  );
}

export function Disagreement({ note }: { note: string }): VNode {
  return (
    <Card tone="warning" icon="warning" title="A migration is missing">
      <p>{note}</p>
      <div class="buttons">
        <Button onClick={() => send({ type: "writeMigration" })}>Write missing migration…</Button>
      </div>
    </Card>
  );
}

export function Footnotes({ review, notes }: { review: PageReview; notes: readonly string[] }): VNode {
  const { notCompared, changes } = review;
  return (
    <div class="footnotes">
      {notCompared.length > 0 && <p>Not compared: {notCompared.join(", ")}.</p>}
      {notes.length > 0 && (
        <details open={notes.length <= 3}>
          <summary>{counted(notes.length, "note")} on the model</summary>
          <Sentences sentences={notes} />
        </details>
      )}
      {changes.length > 0 && (
        <p class="keys">
          <Key keys="Up Down" does="move" />
          <Key keys="Space" does="select" />
          <Key keys="Left Right" does="details" />
          <Key keys="Delete" does="dismiss" />
          <Key keys={navigator.userAgent.includes("Mac") ? "Cmd Enter" : "Ctrl Enter"} does="apply" />
        </p>
      )}
    </div>
  );
}

/** Not every font has these signs. */
const ARROWS = ["Up", "Down", "Left", "Right"];

function Key({ keys, does }: { keys: string; does: string }): VNode {
  return (
    <span>
      {keys.split(" ").map((key) => (
        <kbd>
          {ARROWS.includes(key) ? (
            <>
              <Icon name={`arrow-${key.toLowerCase()}`} />
              <span class="unseen">{key}</span>
            </>
          ) : (
            key
          )}
        </kbd>
      ))}
      {does}
    </span>
  );
}
