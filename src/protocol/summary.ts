// What a selection of changes does to the data, in words.
import type { Conflict, DataEffect, Review, ReviewedChange } from "./review";
import { counted } from "./wording";

const COUNTED_KINDS = ["shelves", "restores", "converts", "fills", "clears"] as const;
export const PARTICIPLES = {
  shelves: "shelved",
  restores: "restored",
  converts: "converted",
  fills: "filled",
  clears: "cleared",
};

export interface Clause {
  readonly kind: DataEffect["kind"] | "conflicts";
  readonly text: string;
}

export function selectedChanges({ changes, selected }: Pick<Review, "changes" | "selected">): ReviewedChange[] {
  const ids = new Set(selected);
  return changes.filter(({ id }) => ids.has(id));
}

/** "3 rows and 1 value", or nothing. */
function amountOf(effects: readonly DataEffect[], kind: DataEffect["kind"]): string {
  const amounts = (["rows", "values"] as const).flatMap((unit) => {
    const own = effects.filter((effect) => effect.kind === kind && effect.unit === unit);
    const count = own.reduce((total, effect) => total + effect.count, 0);
    if (!own.some(({ isUncounted }) => isUncounted)) return count > 0 ? counted(count, unit.slice(0, -1)) : [];
    return `${count > 0 ? `${counted(count, unit.slice(0, -1))} and more` : unit} that cannot be counted`;
  });
  return amounts.join(" and ");
}

export function clausesOf(changes: readonly ReviewedChange[], conflicts: readonly Conflict[]): Clause[] {
  const effects = changes.flatMap((change) => change.effects);
  const clauses = COUNTED_KINDS.flatMap((kind): Clause[] =>
    amountOf(effects, kind) ? [{ kind, text: `${kind} ${amountOf(effects, kind)}` }] : [],
  );
  const rowsIn = (some: readonly Conflict[]): number => some.reduce((total, { rows }) => total + rows, 0);
  const refused = rowsIn(conflicts.filter(({ lostColumn }) => !lostColumn));
  const lost = rowsIn(conflicts.filter(({ lostColumn }) => lostColumn));
  if (effects.some(({ kind }) => kind === "runs"))
    clauses.push({ kind: "runs", text: "runs the data statements of migrations" });
  if (refused > 0)
    clauses.push({ kind: "conflicts", text: `finds ${counted(refused, "row")} that the new schema refuses` });
  if (lost > 0) clauses.push({ kind: "conflicts", text: `cannot find ${counted(lost, "required value")}` });
  return clauses;
}

/** The pieces of one sentence. `show` makes one of each clause. */
export function sentenceOf<Piece>(clauses: readonly Clause[], show: (clause: Clause) => Piece): (Piece | string)[] {
  if (clauses.length === 0) return ["No data is touched."];
  const before = (at: number): string => (at === 0 ? "This sync " : at === clauses.length - 1 ? ", and " : ", ");
  return [...clauses.flatMap((clause, at) => [before(at), show(clause)]), "."];
}

/** "3 changes; 120 values will be shelved". */
export function briefOf(changes: readonly ReviewedChange[]): string {
  const effects = changes.flatMap((change) => change.effects);
  const actions = COUNTED_KINDS.flatMap((kind) =>
    amountOf(effects, kind) ? `${amountOf(effects, kind)} will be ${PARTICIPLES[kind]}` : [],
  );
  if (effects.some(({ kind }) => kind === "runs")) actions.push("migrations will change rows");
  return `${counted(changes.length, "change")}; ${actions.join(", ") || "no data is touched"}`;
}
