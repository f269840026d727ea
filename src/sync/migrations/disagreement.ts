import type { BuiltModel } from "../../model/model";
import { changesOf, type Change } from "../../plan/changes";
import { differencesBetween } from "../../plan/differences";
import { Fates } from "../../plan/fates";
import { goalOf } from "../../plan/goal";
import { Patterns } from "../../plan/patterns";
import type { Scope } from "../../plan/scope";
import { titleOf } from "../../plan/wording";
import { ObjectIndex } from "../../schema/object-index";
import type { Context } from "../database";
import { listed } from "./wording";

export const DISAGREEMENT = "The model and its migrations disagree";
const MOST_NAMED = 12;

export interface Disagreement {
  /** From what the migrations build to the model. */
  readonly fates: Fates;
  readonly changes: readonly Change[];
  readonly titles: readonly string[];
}

export function disagreementOf(
  { session, project }: Context,
  model: BuiltModel,
  paired: BuiltModel,
  scope: Scope,
): Disagreement {
  const standIns = new Set(paired.migrations?.standIns);
  const live = new ObjectIndex(paired.schema.objects);
  const ignore = new Patterns([...project.ignore, ...model.ignore, ...paired.ignore]);
  const goal = goalOf(live, new ObjectIndex(model.schema.objects), { ...scope, ignore }).objects;
  const target = new ObjectIndex([
    ...goal.all.filter(({ id }) => !standIns.has(id)),
    ...live.all.filter(({ id }) => standIns.has(id)),
  ]);
  const fates = new Fates({
    version: session.version,
    role: session.role,
    live,
    target,
    differences: differencesBetween(live, target),
  });
  const changes = changesOf(fates);
  return { fates, changes, titles: changes.map((change) => titleOf(change, fates)) };
}

export function noteOn({ titles }: Disagreement): string[] {
  if (titles.length === 0) return [];
  const lacking = listed(
    titles.map((title) => title.charAt(0).toLowerCase() + title.slice(1)),
    MOST_NAMED,
  );
  const offer = 'Run `lockstep migration write`, or "Write missing migration" in the editor.';
  return [`${DISAGREEMENT}. To reach the model, a migration has to ${lacking}. ${offer}`];
}
