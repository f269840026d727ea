// A shelved row whose parent was deleted meanwhile gets what ON DELETE SET NULL would have given it.
import { literal } from "../postgres/quote";
import type { ObjectOfKind } from "../schema/schema";
import { storedRows } from "./stored-rows";
import type { Destination } from "./destination";
import { readEntries, type RowsEntry } from "./entry";
import { cellOf, PLACED, REFUSED, ROWS, within, WORK, type Stage } from "./stage";
import { rootOf } from "./tables";
import { isRequired } from "./value-type";

type ForeignKey = ObjectOfKind<"foreign-key">;

/** Clears the references of such rows among those that the key has refused, so that they get another try. */
export async function releaseOrphans(stage: Stage, key: ForeignKey, destination: Destination): Promise<number> {
  const { target } = stage.job.actions;
  const [rule, listed] = / ON DELETE SET NULL(?: \((.*?)\))?/.exec(key.definition) ?? [];
  const columns = key.columns
    .filter((name) => listed?.split(", ").includes(name) ?? true)
    .flatMap((name) => target.find("column", `${key.table}.${name}`) ?? []);
  if (!rule || columns.some((column) => isRequired(column, target))) return 0;
  let released = 0;
  for (const batch of destination.batches.filter(({ entry }) => entry)) {
    const [reference, cleared] = [key.columns, columns.map(({ column }) => column)].map((names) =>
      names.flatMap((name) => cellOf(batch, name) ?? []),
    );
    if (reference?.length !== key.columns.length || !cleared) continue;
    const work = destination.work.filter(({ column }) => columns.some((own) => own.column === column.column));
    const { count } = await stage.session.row<{ count: number }>(`
      WITH cleared AS (
        UPDATE ${ROWS} r SET ${cleared.map((cell) => `${cell} = NULL`).join(", ")} FROM ${REFUSED} refused
        WHERE refused.rid = r.rid AND ${within([batch], "r.rid")} AND ${cleared[0]} IS NOT NULL
          AND (relation, rule) = (${literal(key.table)}, ${literal(key.constraint)})
          AND NOT EXISTS (SELECT FROM (${await shelvedParents(stage, key)}) p(key) WHERE p.key = ARRAY[${reference.join(", ")}])
        RETURNING r.rid
      ), settled AS (
        UPDATE ${WORK} SET value = NULL, shown = NULL, original = NULL, original_type = NULL, origin = 'own', is_own = true
        WHERE col = ANY ('{${work.map(({ number }) => number).join()}}') AND rid IN (SELECT rid FROM cleared)
      ), reopened AS (DELETE FROM ${REFUSED} WHERE rid IN (SELECT rid FROM cleared))
      SELECT count(*)::int FROM cleared`);
    const names = columns.map(({ column }) => column).join(", ");
    stage.job.report.say(
      "Cleared",
      count,
      "values",
      `${key.table}.${names}`,
      ", as the rows that they referred to were deleted",
    );
    released += count;
  }
  return released;
}

/** A query for the keys of the parents that are not gone, but on the shelf or on their way there. Their children wait. */
async function shelvedParents(stage: Stage, key: ForeignKey): Promise<string> {
  const parent = rootOf(key.references, stage.job.actions.target);
  const isOfParent = ({ table, ancestors }: Pick<RowsEntry, "table" | "ancestors">): boolean =>
    [table, ...ancestors].includes(parent);
  const keyIn = (cell: (column: string) => string | undefined): string =>
    `ARRAY[${key.referencedColumns.map((column) => cell(column) ?? "NULL").join(", ")}]::text[]`;
  const staged = stage.batches.filter(isOfParent).map(
    (batch) => `SELECT ${keyIn((column) => cellOf(batch, column))} FROM ${ROWS} s
      WHERE ${within([batch])} AND NOT EXISTS (SELECT FROM ${PLACED} WHERE rid = s.rid)`,
  );
  const stored: string[] = [];
  for (const entry of await readEntries(stage.session)) {
    if (entry.kind !== "rows" || entry.state === "held" || !isOfParent(entry)) continue;
    const field = (name: string): string => `f${entry.columns.findIndex(({ column }) => column === name) + 1}`;
    stored.push(`SELECT ${keyIn(field)} FROM ${await storedRows(stage.session, entry, "s")}`);
  }
  return [...staged, ...stored, "SELECT NULL::text[]"].join(" UNION ALL ");
}
