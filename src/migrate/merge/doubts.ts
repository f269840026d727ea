// Where the rows allow two readings, a merge keeps the branch's value. This tells the user where it has.
import { shortName } from "../../plan/wording";
import type { Session } from "../../postgres/session";
import { counted } from "../../protocol/wording";
import { differ, isDoubted } from "../../rows/merge/decide";
import { cellAt, MERGED, type Sides } from "../../rows/merge/sides";
import { storedFields } from "../../rows/tables";

interface Doubt {
  /** SQL for the rows of MERGED that it is about. */
  readonly condition: string;
  warning(count: number): string;
}

export async function doubtsAbout(session: Session, sides: Sides): Promise<string[]> {
  const doubts = [...afterMigrations(sides), ...withoutKey(sides), ...afterEditedProgram(sides)];
  if (doubts.length === 0) return [];
  const counters = doubts.map(({ condition }) => `count(*) FILTER (WHERE ${condition})`);
  const { counts } = await session.row<{ counts: number[] }>(
    `SELECT ARRAY[${counters.join(", ")}]::int[] AS counts FROM ${MERGED} WHERE relation = ${sides.table.oid} AND stays`,
  );
  return doubts.flatMap(({ warning }, at) => (counts[at] ? warning(counts[at]) : []));
}

function afterMigrations(sides: Sides): Doubt[] {
  const { table, doubted } = sides;
  return storedFields(table).flatMap((field) => {
    const migration = doubted.get(field.column);
    if (migration === undefined) return [];
    const column = shortName(`${table.name}.${field.column}`);
    return {
      condition: isDoubted(sides, field),
      warning: (count) =>
        `Kept ${counted(count, "value")} of ${column} as the branch had left ${count === 1 ? "it" : "them"}. Lockstep cannot tell whether ${migration} made the change since, or you did.`,
    };
  });
}

/** A row that was edited looks just like one that was deleted while another was added. */
function withoutKey({ table, today, doubted }: Sides): Doubt[] {
  if (table.key.length > 0 || !today) return [];
  const places = today.fields.flatMap((field) =>
    field && !doubted.has(field.column) ? cellAt(table, field.column) : [],
  );
  const isChanged = ["false", ...places.map((at) => differ(`old[${at}]`, `new[${at}]`))].join(" OR ");
  const hasOwnValues = `final <> new[1:${storedFields(table).length}]`;
  const warning = (count: number): string =>
    `${shortName(table.name)} has no key. Lockstep took ${counted(count, "row")} that differed from the one handed on for an edited one, and gave it the branch's values. If it is a new row, correct those.`;
  return [{ condition: `lft IS NOT NULL AND old IS NOT NULL AND (${isChanged}) AND ${hasOwnValues}`, warning }];
}

function afterEditedProgram({ table, results }: Sides): Doubt[] {
  return (results ? storedFields(table) : []).map(({ column }) => ({
    condition: `${cellAt(table, column)} = ANY (unsure)`,
    warning: (count) =>
      `Kept ${counted(count, "value")} of ${shortName(`${table.name}.${column}`)} that the earlier text of a program computed, in rows that you have edited. The new text computes others, because of your edits or its own.`,
  }));
}
