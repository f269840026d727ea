// A required column that is new to its rows gets a default or a neutral value. One in which they had values, which are
// nowhere to be found now, gets those only if the user says so: they would pass for the real ones.
import type { Actions } from "../plan/actions";
import { shortName } from "../plan/wording";
import type { Session } from "../postgres/session";
import type { Conflict } from "../protocol/review";
import type { ObjectIndex } from "../schema/object-index";
import { isTrusted, type ShelfState } from "./claims";
import { objectOf } from "./entry";
import { rowsIn } from "./tables";
import { isRequired, type Column } from "./value-type";

/** Without a key, an edited row cannot be told from a new one. */
export const NO_KEY = "the table has no key, and rows have changed since the values were shelved";

export interface LostColumn {
  /** As the target has it. */
  readonly column: Column;
  /** What became of the values, such as "the column was dropped or renamed outside Lockstep". */
  readonly cause: string;
  /** A migration gives the rows their values, whatever the user's fill. */
  readonly takesNoFill?: true;
}

/** Says what became of the values of a column that the database lacks. Undefined where it is new to the rows. */
export type CauseOfLoss = (column: Column, live: ObjectIndex, target: ObjectIndex) => string | undefined;

/** Tells a column that the database has had from one that is new to its rows. */
export interface FormerColumns {
  /** On the way to the model. */
  readonly inModel: CauseOfLoss;
  /** On the way to the base, all of which the migrations that stay have made. */
  readonly inBase: CauseOfLoss;
  /** Those of tables that no record accounts for, so that a pending migration is to make them again and take over their rows. */
  readonly inUnrecordedTables: () => LostColumn[];
  /** With no history: those that pending migrations add and rename, while the way to the base drops one just like them. */
  readonly aheadOfRenames: (toBase: Actions) => LostColumn[];
}

/** The required columns that a plan adds to tables which are there, and for which neither the shelf nor the user has values. */
export function columnsToFill(
  { live, target, differences }: Actions,
  shelf: ShelfState,
  fills: Readonly<Record<string, string>>,
): Column[] {
  const isShelved = (column: Column): boolean =>
    shelf.entries.some(
      (entry) =>
        entry.kind === "column" &&
        objectOf(entry) === column.name &&
        entry.state === "waiting" &&
        isTrusted(entry, live, shelf),
    );
  return [...differences.values()].flatMap(({ action, object }) => {
    if (action !== "create" || object.kind !== "column" || !needsValues(object, live, target, fills)) return [];
    return isShelved(object) ? [] : object;
  });
}

function needsValues(
  column: Column,
  live: ObjectIndex,
  target: ObjectIndex,
  fills: Readonly<Record<string, string>>,
): boolean {
  const hasOwnRows = live.find("table", column.table)?.server === null && !live.find("partition", column.table);
  return hasOwnRows && !column.generated && isRequired(column, target) && !(column.name in fills);
}

/** Columns that taking a migration back has made again, and may have left NULL where there were values. */
export class UnrestoredColumns {
  /** By the numbers of the table and the column, which last through any rename. */
  private readonly places: { readonly relation: number; readonly number: number; readonly cause: string }[] = [];

  add(tableOid: number, columnNumber: number, cause: string): void {
    this.places.push({ relation: tableOid, number: columnNumber, cause });
  }

  /** Those that the plan makes required. */
  async requiredBy(
    session: Session,
    { live, target }: Actions,
    fills: Readonly<Record<string, string>>,
  ): Promise<LostColumn[]> {
    if (this.places.length === 0) return [];
    const named = await session.rows<{ name: string; cause: string }>(
      `SELECT DISTINCT ON (1) format('%I.%I.%I', n.nspname, c.relname, a.attname) AS name, p.cause
       FROM json_to_recordset($1) p(relation oid, number int, cause text)
         JOIN pg_catalog.pg_attribute a ON (a.attrelid, a.attnum) = (p.relation, p.number)
         JOIN pg_catalog.pg_class c ON c.oid = a.attrelid JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace`,
      [JSON.stringify(this.places)],
    );
    return named.flatMap(({ name, cause }) => {
      const column = target.find("column", name);
      return column && needsValues(column, live, target, fills) ? { column, cause } : [];
    });
  }
}

/** A query for the number of rows that have no value in the column. */
export function countOfMissing({ table, column, id }: Column, live: ObjectIndex): string {
  return `SELECT count(*)::int AS rows FROM ${rowsIn(table, live)} t${live.has(id) ? ` WHERE t.${column} IS NULL` : ""}`;
}

export function conflictOver({ column, cause, takesNoFill }: LostColumn, rows: number): Conflict {
  return {
    changeId: column.id,
    table: shortName(column.table),
    reason: `the values of the required column ${column.column} cannot be found: ${cause}`,
    rows,
    sample: { columns: [], rows: [] },
    lostColumn: column.name,
    ...(takesNoFill && { takesNoFill }),
  };
}
