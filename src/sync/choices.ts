import { UserError } from "../errors";
import type { Change } from "../plan/changes";
import { select, type Selection } from "../plan/selection";
import { nameParts, qualified } from "../postgres/quote";
import type { Choices } from "../protocol/review";
import type { Comparison } from "./compare";

export function selectionOf({ schema, others, causes }: Comparison, choices: Choices): Selection {
  const changes = schema.changes.map((change) => ({ id: change.id, needs: needsOf(change, causes), optional: false }));
  return select([...changes, ...others], choices);
}

/** A change that a migration causes is made by running that. What it needs is then the migration's business. */
export function needsOf({ id, needs }: Change, causes: Comparison["causes"]): readonly string[] {
  const cause = causes.get(id);
  return cause === undefined ? needs : [cause];
}

/** The user's fill expressions, by the qualified name that the column has while the changes are applied. */
export function fillsOf({ naming: { wanted, renames } }: Comparison, { fills = {} }: Choices): Record<string, string> {
  const entries = Object.entries(fills).map(([name, expression]) => {
    const parts = nameParts(name);
    const spellings = [qualified(...parts), qualified("public", ...parts)].flatMap((spelling) => [
      spelling,
      ...renames.map(({ from, to }) =>
        spelling === to || spelling.startsWith(`${to}.`) ? from + spelling.slice(to.length) : spelling,
      ),
    ]);
    const column = spellings.find((spelling) => wanted.find("column", spelling));
    if (column !== undefined) return [column, expression];
    throw new UserError("usage", `The model has no column "${name}" to fill.`, {
      cure: "Name it as table.column, or schema.table.column.",
    });
  });
  return Object.fromEntries(entries);
}
