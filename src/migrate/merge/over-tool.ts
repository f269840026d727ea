// A migration that runs on rows which still have the effects of the project's tool's run of it.
import type { Transaction } from "../../engine/transaction";
import type { Step } from "../../model/load/steps";
import { logicIn } from "../../model/migrations/recorded";
import type { Stash, Text } from "../record";
import type { Coming } from "../tasks";
import type { Edit } from "./doubts";
import { replacedAmong } from "./replaced";
import { partsBetween, type Segment } from "./segments";

/** The rows have had the migration's effects before, from the project's tool, and nothing has taken those back. */
export const overlaysTool = ({ unjournaled, visit }: Stash): boolean => !!unjournaled || !!visit?.journal?.overlaysTool;

/** A snapshot that lacked some of the rows has not taken it back from those. */
const isInRows = (stash: Stash): boolean => !!stash.lost || (overlaysTool(stash) && !stash.unjournaled?.undone.length);

interface Texts {
  readonly pending: readonly Coming[];
  /** By digest. */
  readonly old: Readonly<Record<string, Text>>;
  stepsOf(stash: Stash): Promise<readonly Step[] | undefined>;
}

/** A migration whose earlier text has left its effect in the handed rows, and may have done something else. */
export async function editOverTool(segment: Segment, texts: Texts, isStandIn: boolean): Promise<Edit | undefined> {
  const fresh = partsBetween(texts.pending, segment);
  const isEdited = ({ digest = "" }: Stash): boolean => {
    const old = texts.old[digest]?.up;
    const logic = logicIn(old ?? "");
    const isSame = (each: Coming): boolean => each.digest === digest || (!!logic && logicIn(each.text.up) === logic);
    return old !== undefined && !fresh.some(isSame);
  };
  const edited = segment.isUnchanged ? [] : segment.stashes.filter((stash) => isInRows(stash) && isEdited(stash));
  if (!edited[0]) return undefined;

  // One of which only a part is pending goes on waiting, and its changes to rows stay named.
  const whole = edited.filter((stash) => !segment.shared.some((share) => share.stash === stash));
  const old: Step[] = [];
  for (const stash of whole) old.push(...((await texts.stepsOf(stash)) ?? []));
  const steps = texts.pending.flatMap((coming) => coming.steps);
  return { migration: edited[0].name, isStandIn, replaced: replacedAmong(old, steps) };
}

export function warnOfTool({ report }: Transaction, { unjournaled, visit }: Stash, coming: Coming | undefined): void {
  if (coming?.mode !== "written" || !visit?.left.tables.length || unjournaled?.undone.length !== 0) return;
  if (unjournaled.statements?.length === 0) return;
  report.warnings.push(
    `The data statements of ${coming.name} have run on these rows before, and were not run again on them.`,
  );
}
