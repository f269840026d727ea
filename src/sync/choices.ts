import { UserError } from "../errors";
import { renamed } from "../migrate/journal/made";
import type { Change } from "../plan/changes";
import { select, type Selection } from "../plan/selection";
import { nameParts, qualified } from "../postgres/quote";
import type { Choices, Conflict } from "../protocol/review";
import type { Comparison } from "./comparison";

const selections = new WeakMap<Comparison, { readonly choices: Choices; readonly selection: Selection }>();

/** The steps of one apply each ask for it. */
export function selectionOf(comparison: Comparison, choices: Choices): Selection {
  const known = selections.get(comparison);
  if (known?.choices === choices) return known.selection;
  const { schema, others, causes } = comparison;
  const changes = schema.changes.map((change) => ({ id: change.id, needs: needsOf(change, causes), optional: false }));
  const selection = select([...changes, ...others], choices);
  selections.set(comparison, { choices, selection });
  return selection;
}

/** A change that a migration causes is made by running that. What it needs is then the migration's business. */
export function needsOf({ id, needs }: Change, causes: Comparison["causes"]): readonly string[] {
  const cause = causes.get(id);
  return cause === undefined ? needs : [cause];
}

/** The column of the model that a fill names, under the name that the database has for it. */
function columnToFill({ naming: { wanted, renames } }: Comparison, name: string): string | undefined {
  const parts = nameParts(name);
  const spellings = [qualified(...parts), qualified("public", ...parts)].flatMap((spelling) => [
    spelling,
    ...renames.map(({ from, to }) =>
      spelling === to || spelling.startsWith(`${to}.`) ? from + spelling.slice(to.length) : spelling,
    ),
  ]);
  return spellings.find((spelling) => wanted.find("column", spelling));
}

export function withFillability(conflict: Conflict, comparison: Comparison): Conflict {
  const { lostColumn } = conflict;
  return lostColumn && !columnToFill(comparison, lostColumn) ? { ...conflict, takesNoFill: true } : conflict;
}

/** The user's fill expressions, by the qualified name that the column has while the changes are applied. */
export function fillsOf(comparison: Comparison, { fills = {} }: Choices): Record<string, string> {
  const { renames } = comparison.naming;
  const entries = Object.entries(fills).flatMap(([name, expression]) => {
    const column = columnToFill(comparison, name);
    if (column !== undefined) return [renamed(column, renames), column].map((key) => [key, expression]);
    throw new UserError("usage", `The model has no column "${name}" to fill.`, {
      cure: "Name it as table.column, or schema.table.column.",
    });
  });
  return Object.fromEntries(entries);
}
