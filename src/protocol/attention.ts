// What a person has to see. The review leads with it, and no click outside the review gets past it.
import type { Review, ReviewedChange } from "./review";
import { selectedChanges } from "./summary";

/** From what matters most. */
export const CONCERNS = ["decision", "warning", "data"] as const;
export type Concern = (typeof CONCERNS)[number];

export function concernsIn({
  conflicts,
  suggestedRenames,
}: Omit<Review, "sql">): (change: ReviewedChange) => Concern[] {
  const open = new Set([
    ...conflicts.map(({ changeId }) => changeId),
    ...suggestedRenames.flatMap(({ replaces }) => replaces),
  ]);
  return ({ id, untracked, shared, optional, fill, warnings, effects }) => {
    const applies = {
      decision: open.has(id) || untracked || shared || optional || fill?.source === "neutral",
      warning: warnings.length > 0,
      data: effects.length > 0,
    };
    return CONCERNS.filter((concern) => applies[concern]);
  };
}

/** Why the selected changes are not to be applied unseen. Undefined where they may be. */
export function reasonToReview(review: Review): string | undefined {
  const changes = selectedChanges(review);
  const isSelected = (id: string): boolean => review.selected.includes(id);
  if (changes.some(({ untracked }) => untracked)) return "it removes what no branch has made";
  if (review.changes.some(({ shared }) => shared) || review.worktrees)
    return "another worktree or repository uses what it changes";
  if (review.conflicts.some(({ lostColumn }) => lostColumn)) return "the values of a required column cannot be found";
  if (review.conflicts.length > 0) return "some rows do not fit";
  if (review.suggestedRenames.some(({ replaces }) => replaces.some(isSelected))) return "it may be a rename";
  if (review.warnings.length > 0 || changes.some(({ warnings }) => warnings.length > 0)) return "it has a warning";
  if (changes.some(({ effects }) => effects.some(({ kind }) => kind === "runs"))) return "it runs data statements";
  return undefined;
}
