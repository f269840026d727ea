import type { VNode } from "preact";
import { counted } from "../protocol/wording";
import { Icon, IconButton } from "./controls";
import { send } from "./host";
import type { Page } from "./use-review";

export function Header({ page }: { page: Page }): VNode {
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
            {summaryOf(page, review.summary)}
          </p>
        </>
      )}
    </header>
  );
}

function Fact({ icon, term, value }: { icon: string; term: string; value: string }): VNode {
  return (
    <div title={term}>
      <dt>
        <Icon name={icon} />
        <span class="unseen">{term}</span>
      </dt>
      <dd>{value}</dd>
    </div>
  );
}

function headlineOf({ state: { review, trouble, outcome, loading }, verdicts }: Page): string {
  if (trouble?.during === "review") return "Cannot compare";
  if (!review || (outcome && loading === "changes")) return "Comparing…";
  const differences = review.changes.filter(({ optional }) => !optional);
  const pending = differences.filter(({ id }) => verdicts.get(id)?.state !== "dismissed");
  if (pending.length > 0) return `${counted(pending.length, "change")} to review`;
  return differences.length > 0 ? `${counted(differences.length, "change")} dismissed` : "In sync";
}

function summaryOf({ state: { graph, trouble }, selected }: Page, summary: string): string {
  if (trouble?.during === "review") return "This is the last comparison that worked.";
  if (selected.length > 0) return summary;
  return graph.changes.some(({ optional }) => !optional) ? "Nothing is selected." : "The database matches the model.";
}
