// What a change would do to the data, found by reading alone.
import type { Change } from "../plan/changes";
import type { Actions } from "../plan/actions";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import type { DataEffect, Fill } from "../protocol/review";
import { counted, ONE_OF, withCommas } from "../protocol/wording";
import { keepsText } from "./moves";
import { defaultOf, neutralsOf } from "./neutral";
import { canRead } from "./quiet";
import { ancestorsOf, leavesOf, rowsIn } from "./tables";
import { isRequired, type Column } from "./value-type";

/** A sync that would shelve more than this says so first. */
const LARGE_SHELVING_BYTES = 100 * 1024 * 1024;
const COUNTS_PER_QUERY = 200;

/** An effect whose number is still to be counted. */
export interface Prospect {
  readonly kind: "shelves" | "converts" | "fills";
  readonly table: string;
  readonly column?: Column;
  /** A query for the number. */
  readonly count: string;
}

export function prospectsOf(change: Change, actions: Actions): Prospect[] {
  const { live, target } = actions;
  return [...change.members.map(({ id }) => id), ...change.inTheWay].flatMap((id): Prospect[] => {
    const before = live.get(id);
    const after = target.get(id);
    if (before?.kind === "table" && !after && leavesOf(before.name, live).includes(before.name)) {
      // The rows of a partition stay, where its table is no longer partitioned.
      const stays = ancestorsOf(before.name, live).some((name) => target.find("table", name)?.partitionBy === null);
      return stays ? [] : [{ kind: "shelves", table: before.name, count: `SELECT count(*) FROM ONLY ${before.name}` }];
    }
    const column = after ?? before;
    if (column?.kind !== "column" || !target.has(column.parent) || live.find("partition", column.table)) return [];
    if (live.find("table", column.table)?.server !== null) return [];
    const old = live.find("column", column.name);
    const wanted = target.find("column", column.name);
    const prospect = (kind: Prospect["kind"], what: string): Prospect => ({
      kind,
      table: column.table,
      column,
      count: `SELECT ${what} FROM ${rowsIn(column.table, live)}`,
    });
    if (!wanted || wanted.generated) return old && !old.generated ? [prospect("shelves", `count(${old.column})`)] : [];
    const isNewlyRequired = isRequired(wanted, target) && !(old && isRequired(old, live));
    return [
      ...(old && !keepsText(old, actions) ? [prospect("converts", `count(${old.column})`)] : []),
      ...(isNewlyRequired ? [prospect("fills", `count(*)${old ? ` - count(${old.column})` : ""}`)] : []),
    ];
  });
}

/** Counts in the session's open transaction. What the role may not read, or not all of, gets no count. */
export async function countAll(session: Session, prospects: readonly Prospect[]): Promise<Map<Prospect, number>> {
  const counts = new Map<Prospect, number>();
  async function count(some: readonly Prospect[]): Promise<void> {
    const sql = `SELECT ARRAY[${some.map((prospect) => `(${prospect.count})`).join(", ")}]::float8[] AS found`;
    const { result } = await attempt(session, () => session.row<{ found: number[] }>(sql));
    if (result) some.forEach((prospect, at) => counts.set(prospect, result.found[at] ?? 0));
    else if (some.length > 1) for (const prospect of some) await count([prospect]);
  }
  for (let at = 0; at < prospects.length; at += COUNTS_PER_QUERY)
    await count(prospects.slice(at, at + COUNTS_PER_QUERY));
  return counts;
}

/** `isLimit`: it may come to fewer. */
export function effectOf({ kind, column }: Prospect, count: number | undefined, isLimit: boolean): DataEffect {
  const unit = column ? "values" : "rows";
  const outcome = {
    shelves: "shelved",
    converts: "converted, with the originals kept that would not come back",
    fills: "filled",
  }[kind];
  if (count === undefined)
    return { kind, count: 0, unit, isUncounted: true, text: `${unit} that this role cannot count will be ${outcome}` };
  return { kind, count, unit, text: `${isLimit ? "up to " : ""}${counted(count, ONE_OF[unit])} will be ${outcome}` };
}

export function fillOf(column: Column, { target }: Actions, fills: Readonly<Record<string, string>>): Fill {
  const own = fills[column.name];
  const byDefault = defaultOf(column, target);
  if (own !== undefined) return { column: column.name, expression: own, source: "user" };
  if (byDefault !== undefined) return { column: column.name, expression: byDefault, source: "default" };
  const [neutral] = neutralsOf(column, target, "(row number)");
  return { column: column.name, expression: neutral ?? "", source: neutral === undefined ? "none" : "neutral" };
}

export function megabytes(bytes: number): string {
  return `${withCommas(Math.round(bytes / 1024 / 1024))} MB`;
}

export async function largeShelvingWarning(
  session: Session,
  changes: readonly Change[],
  actions: Actions,
): Promise<string | undefined> {
  const prospects = changes.flatMap((change) => prospectsOf(change, actions)).filter(({ kind }) => kind === "shelves");
  if (prospects.length === 0) return undefined;
  const sizes = await session.rows<{ name: string; bytes: number }>(
    "SELECT name, pg_table_size(name::regclass)::float8 AS bytes FROM unnest($1::text[]) name",
    [[...new Set(prospects.flatMap(({ table }) => leavesOf(table, actions.live)))]],
  );
  const sizeOf = new Map(sizes.map(({ name, bytes }) => [name, bytes]));
  if (sizes.reduce((total, { bytes }) => total + bytes, 0) < LARGE_SHELVING_BYTES) return undefined;
  let total = 0;
  for (const { table, column } of prospects) {
    const whole = leavesOf(table, actions.live).reduce((sum, leaf) => sum + (sizeOf.get(leaf) ?? 0), 0);
    // About 8 MB of a table say enough about one of its columns.
    const percent = Math.min(100, (100 * 8 * 1024 * 1024) / (whole + 1));
    const sampled = `SELECT coalesce(sum(pg_column_size(${column?.column})), 0)::float8 AS bytes FROM ${rowsIn(table, actions.live)} TABLESAMPLE SYSTEM (${percent})`;
    const isReadable = column && (await canRead(session, table));
    total += isReadable ? ((await session.row<{ bytes: number }>(sampled)).bytes * 100) / percent : whole;
  }
  return total < LARGE_SHELVING_BYTES
    ? undefined
    : `This sync shelves about ${megabytes(total)}, which stay on disk until they are restored or discarded.`;
}
