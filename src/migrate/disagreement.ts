import { changesOf, type Change } from "../plan/changes";
import type { Fates } from "../plan/fates";
import { shortName, titleOf } from "../plan/wording";
import { DISAGREEMENT } from "../protocol/wording";
import type { Target } from "./target";
import { listed } from "./wording";

const MOST_NAMED = 12;

export const titlesOf = (fates: Fates): string[] => changesOf(fates).map((change) => titleOf(change, fates));

export function notesOn({ fates, overruled }: Target): string[] {
  const titles = titlesOf(fates).map((title) => title.charAt(0).toLowerCase() + title.slice(1));
  const offer = 'Run `lockstep migration write`, or "Write missing migration" in the editor.';
  const names = overruled.map(({ object }: Change) => shortName(object.name));
  return [
    titles.length > 0 &&
      `${DISAGREEMENT}. To reach the model, a migration has to ${listed(titles, MOST_NAMED)}. ${offer}`,
    names.length > 0 &&
      `The database follows the migrations where the model says otherwise: ${listed([...new Set(names)])}.`,
  ].filter((note) => note !== false);
}
