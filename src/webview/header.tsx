import type { VNode } from "preact";
import { counted } from "../protocol/wording";
import { Fact, IconButton } from "./controls";
import { send } from "./host";
import { Summary, type Topic } from "./summary";
import type { Page } from "./use-review";

interface HeaderProps {
  readonly page: Page;
  readonly topic: Topic | null;
  readonly onTopic: (topic: Topic | null) => void;
}

export function Header({ page, ...filter }: HeaderProps): VNode {
  const { review, loading } = page.state;
  return (
    <header>
      <div class="headline">
        <h1>{headlineOf(page)}</h1>
        <IconButton icon="refresh" label="Compare again" onClick={() => send({ type: "refresh" })} />
      </div>
      {review && (
        <>
          <dl class="context">
            {review.branch !== null && <Fact icon="git-branch" term="Branch" value={review.branch} />}
            <Fact icon="file-code" term="Model" value={review.model} />
            <Fact icon="database" term="Database" value={review.database} />
          </dl>
          <p class="summary" aria-live="polite" aria-busy={loading !== null}>
            {insteadOfSummary(page) ?? <Summary review={review} {...filter} />}
          </p>
        </>
      )}
    </header>
  );
}

function headlineOf({ state: { review, trouble, outcome, loading }, verdicts }: Page): string {
  if (trouble?.during === "review") return "Cannot compare";
  if (!review || (outcome && loading === "changes")) return "Comparing…";
  const differences = review.changes.filter(({ optional }) => !optional);
  const pending = differences.filter(({ id }) => verdicts.get(id)?.state !== "dismissed");
  if (pending.length > 0) return `${counted(pending.length, "change")} to review`;
  if (review.unsynced.length > 0) return "Not in sync";
  if (review.losses) return "Not all taken back";
  return differences.length > 0 ? `${counted(differences.length, "change")} dismissed` : "In sync";
}

function insteadOfSummary({ state: { graph, trouble, review }, selected }: Page): string | undefined {
  if (trouble?.during === "review") return "This is the last comparison that worked.";
  if (selected.length > 0) return undefined;
  if (graph.changes.some(({ optional }) => !optional)) return "Nothing is selected.";
  return review?.unsynced.length || review?.losses
    ? "There is nothing that Lockstep can apply."
    : "The database matches the model.";
}
