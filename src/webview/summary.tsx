import type { VNode } from "preact";
import { concernsIn } from "../protocol/attention";
import type { PageReview } from "../protocol/page";
import type { ReviewedChange } from "../protocol/review";
import { clausesOf, selectedChanges, sentenceOf, type Clause } from "../protocol/summary";
import { counted } from "../protocol/wording";

/** A count of the summary, by which the list is filtered. */
export type Topic = Clause["kind"] | "decision" | "warning";

export function isAbout(topic: Topic, review: PageReview): (change: ReviewedChange) => boolean {
  const concernsOf = concernsIn(review);
  if (topic === "decision" || topic === "warning") return (change) => concernsOf(change).includes(topic);
  if (topic !== "conflicts") return ({ effects }) => effects.some(({ kind }) => kind === topic);
  return ({ id, group }) => review.conflicts.some(({ changeId, table }) => changeId === id || table === group);
}

interface SummaryProps {
  readonly review: PageReview;
  readonly topic: Topic | null;
  readonly onTopic: (topic: Topic | null) => void;
}

export function Summary({ review, topic, onTopic }: SummaryProps): VNode {
  const filter = ({ kind, text }: { kind: Topic; text: string }): VNode => (
    <button
      key={kind}
      type="button"
      class="topic"
      aria-pressed={topic === kind}
      title={topic === kind ? "Show all changes" : "Show only these changes"}
      onClick={() => onTopic(topic === kind ? null : kind)}
    >
      {text}
    </button>
  );
  const tally = (kind: Topic, one: string, many: string): (VNode | string)[] => {
    const count = review.changes.filter(isAbout(kind, review)).length;
    return count > 0
      ? [" ", filter({ kind, text: `${counted(count, "change")} ${count === 1 ? one : many}` }), "."]
      : [];
  };
  return (
    <>
      {sentenceOf(clausesOf(selectedChanges(review), review.conflicts), filter)}
      {tally("decision", "needs a decision", "need a decision")}
      {tally("warning", "has a warning", "have a warning")}
    </>
  );
}
