// What a segment merges with: the sides of its stashes, without the work that has to go on waiting.
import { withReleasedSides } from "../../upgrades/stashes-1/sides";
import type { Stash } from "../record";
import type { Runner } from "../run";
import type { Coming } from "../tasks";
import { requireDecision } from "./doubts";
import { heldColumnsOf, withoutHeld } from "./held-back";
import { requireSides } from "./kept-sides";
import { asRest, doubtsAboutLoan, withoutUnconverted } from "./lending";
import { recordedSidesOf, type RecordedSides } from "./recorded-sides";
import { partsBetween, type Segment } from "./segments";

export interface WithSides {
  readonly segment: Segment;
  /** Absent where there is nothing to merge. */
  readonly sides?: RecordedSides;
}

export async function withSides(
  runner: Runner,
  segment: Segment,
  pending: readonly Coming[],
  histories: readonly string[],
): Promise<WithSides> {
  const { transaction } = runner;
  const parts = partsBetween(pending, segment);
  requireSides(segment.stashes, parts);
  const isMerged = parts.every(({ mode }) => mode === "written");
  const held = segment.shared.flatMap(heldColumnsOf);
  const stashes: Stash[] = [];
  for (const whole of segment.stashes) {
    const stash = await partOf(runner, withoutHeld(whole, held), segment);
    stashes.push(isMerged ? await withReleasedSides(transaction, stash, parts, histories) : stash);
  }
  const sides = isMerged ? await recordedSidesOf(transaction, stashes) : undefined;
  return { segment: { ...segment, stashes }, sides: sides && { ...sides, held } };
}

async function partOf({ transaction, statements }: Runner, stash: Stash, { isRest, onTop }: Segment): Promise<Stash> {
  if (isRest) return asRest(transaction, stash);
  if (onTop?.borrower !== stash) return stash;
  requireDecision(transaction, await statements.ownWork(() => doubtsAboutLoan(transaction, onTop)));
  return withoutUnconverted(transaction, stash, onTop.rest);
}
