// Finds rows that a new constraint would refuse, by reading alone. That is possible where the constraint is over
// columns that stay as they are. An apply finds the rest, and the rows that depend on these.
import type { Change } from "../plan/changes";
import { isStructural } from "../plan/differences";
import type { Fates } from "../plan/fates";
import { shortName } from "../plan/wording";
import { nameParts } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import type { Conflict } from "../protocol/review";
import type { SchemaObject } from "../schema/schema";
import { keepsText } from "./moves";
import { isOrphan, orphanReason } from "./orphans";
import { SAMPLE_LENGTH, SAMPLE_ROWS } from "./reload";
import { columnsOf, rowsIn } from "./tables";
import { textOf, typeOf } from "./value-type";

interface Probe {
  readonly table: string;
  readonly reason: string;
  /** SQL for whether the row `child` is refused. */
  readonly refused: string;
}

function probeFor(object: SchemaObject, fates: Fates): Probe | undefined {
  const { live } = fates;
  const isSteady = (id: string): boolean => {
    const used = live.get(id);
    if (used?.kind === "column") return keepsText(used, fates);
    // A function of the model's would be the model's code running on the live database.
    return used?.kind === "function"
      ? !fates.differences.has(id)
      : !!used || fates.target.get(id)?.kind === "constraint";
  };
  if (
    !("table" in object) ||
    live.find("table", object.table)?.server !== null ||
    object.inheritedFrom ||
    !object.dependsOn.every(isSteady)
  )
    return undefined;
  const { table } = object;
  if (object.kind === "foreign-key" && object.valid)
    return { table, reason: orphanReason(object), refused: isOrphan(object, rowsIn(object.references, live)) };
  if (object.kind === "check" && object.valid) {
    return {
      table,
      reason: `they fail the check ${object.constraint}`,
      refused: `NOT ${object.definition.replace(/^CHECK | NO INHERIT$/g, "")}`,
    };
  }
  if ((object.kind !== "constraint" && object.kind !== "index") || !object.uniqueColumns) return undefined;
  const key = object.uniqueColumns.join(", ");
  const isCompared = object.definition.includes("NULLS NOT DISTINCT") ? "true" : `num_nulls(${key}) = 0`;
  const later = `SELECT relation, place FROM (SELECT tableoid AS relation, ctid AS place, row_number() OVER (PARTITION BY ${key} ORDER BY ctid) AS n
                 FROM ${rowsIn(table, live)} WHERE ${isCompared}) ranked WHERE n > 1`;
  return { table, reason: `another row has the same ${key}`, refused: `(child.tableoid, child.ctid) IN (${later})` };
}

/** Runs in the session's open, read-only transaction. */
export async function probeConflicts(session: Session, changes: readonly Change[], fates: Fates): Promise<Conflict[]> {
  const conflicts: Conflict[] = [];
  for (const change of changes) {
    for (const member of change.members.filter((own) => own.action !== "drop" && isStructural(own))) {
      const probe = probeFor(member.object, fates);
      if (!probe) continue;
      const columns = columnsOf(probe.table, fates.live);
      const cells = columns.map(
        (column) => `left(${textOf(`child.${column.column}`, typeOf(column, fates.live))}, ${SAMPLE_LENGTH})`,
      );
      const { result: sample = [] } = await attempt(session, () =>
        session.rows<{ rows: number; cells: (string | null)[] }>(`
          SELECT count(*) OVER ()::int AS rows, ARRAY[${cells.join(", ")}]::text[] AS cells
          FROM ${rowsIn(probe.table, fates.live)} child WHERE ${probe.refused} LIMIT ${SAMPLE_ROWS}`),
      );
      if (!sample[0]) continue;
      conflicts.push({
        changeId: change.id,
        table: shortName(probe.table),
        reason: probe.reason,
        rows: sample[0].rows,
        sample: {
          columns: columns.map(({ column }) => nameParts(column).join()),
          rows: sample.map((row) => row.cells),
        },
      });
    }
  }
  return conflicts;
}
