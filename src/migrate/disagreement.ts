import { inTerminal } from "../audience";
import { changesOf, type Change } from "../plan/changes";
import type { Actions } from "../plan/actions";
import { shortName, titleOf } from "../plan/wording";
import type { Target } from "./beside/target";
import { listed } from "./wording";

const MOST_NAMED = 12;

export const titlesOf = (actions: Actions): string[] => changesOf(actions).map((change) => titleOf(change, actions));

/** Names the model's edits that no migration covers, if there are any. */
export function disagreementOf({ actions }: Target): string | undefined {
  const titles = titlesOf(actions).map((title) => title.charAt(0).toLowerCase() + title.slice(1));
  if (titles.length === 0) return undefined;
  const command = '"Write missing migration"';
  const offer = inTerminal(`\`lockstep migration write\`, or ${command} in the editor`, command);
  return `The model and its migrations disagree. To reach the model, a migration has to ${listed(titles, MOST_NAMED)}. Run ${offer}.`;
}

export function notesOn(target: Target): string[] {
  const names = new Set(target.overruled.map(({ object }: Change) => shortName(object.name)));
  const overruled = `The database follows the migrations where the model says otherwise: ${listed([...names])}.`;
  return [disagreementOf(target) ?? [], names.size > 0 ? overruled : []].flat();
}
