// What the list of the shelf says of an entry. It reads in the session's open transaction.
import { shortName } from "../plan/wording";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import { mayFindAny } from "./stored-rows";
import { hasKey, obstaclesFor, placeOf } from "./claims";
import { counterFor, fits } from "./counters";
import { fieldsOf, isBlank, objectOf, type Entry, type RowsEntry, type ValuesEntry } from "./entry";
import { isOrphan } from "./foreign-keys";
import { hasItsRows } from "./reused-keys";
import { rowsIn, uniqueIndexesOf } from "./tables";
import { isNumber, isString, typeOf, type ValueType } from "./value-type";

/** False for what is only kept so that values come back exactly: which ones were NULL, and how others were spelled. */
export async function isWorthALook(session: Session, entry: Entry, live: ObjectIndex): Promise<boolean> {
  if (entry.kind !== "originals") return !isBlank(entry);
  if (entry.present === 0) return false;
  const column = live.find("column", objectOf(entry));
  const type = meaningOf(isString(entry.type) && column ? typeOf(column, live) : entry.type);
  if (!type || entry.state !== "waiting") return true;
  const { value, left } = fieldsOf(entry);
  const differing = (from: string): string =>
    `SELECT FROM ${from} WHERE ${value}::${type} IS DISTINCT FROM ${left}::${type} AND ${value} IS NOT NULL`;
  return (await attempt(session, () => mayFindAny(session, entry, differing))).result !== false;
}

/** The type in which two texts are equal if they mean the same. */
function meaningOf(type: ValueType): string | undefined {
  if (isNumber(type)) return "numeric";
  if (/^(date|timestamp.*zone)$/.test(type.base ?? "")) return "timestamptz";
  return ["json", "jsonb", "uuid", "boolean"].find((name) => name === type.base)?.replace(/^json$/, "jsonb");
}

export function hasPlace(entry: Entry, schema: ObjectIndex): boolean {
  if (entry.kind === "sequence") return !!counterFor(entry, schema);
  if (entry.kind === "rows" && entry.extension) return schema.has(`extension:${entry.extension}`);
  return !!placeOf(entry, schema) && hasKey(entry, schema);
}

/** Why a restore would bring nothing back now. Undefined where it would. */
export async function obstacleTo(session: Session, entry: Entry, live: ObjectIndex): Promise<string | undefined> {
  if (!hasPlace(entry, live)) {
    const place =
      entry.kind === "rows"
        ? entry.extension
          ? "extension"
          : "table"
        : entry.kind === "sequence"
          ? "sequence"
          : "column";
    return `the database has no ${place} ${(entry.kind === "rows" && entry.extension) || shortName(objectOf(entry))}`;
  }
  if (entry.kind === "sequence") {
    const counter = counterFor(entry, live);
    return counter && !fits(entry.position, counter) ? "the sequence cannot reach that position" : undefined;
  }
  return entry.kind === "rows" ? obstacleToRows(session, entry, live) : obstacleToValues(session, entry, live);
}

async function obstacleToValues(session: Session, entry: ValuesEntry, live: ObjectIndex): Promise<string | undefined> {
  if (entry.kind === "originals" && entry.obstacles === obstaclesFor(entry, live))
    return "they do not fit the column as it is now";
  return (await hasItsRows(session, entry, live)) ? undefined : "their rows were deleted";
}

async function obstacleToRows(session: Session, entry: RowsEntry, live: ObjectIndex): Promise<string | undefined> {
  const table = placeOf(entry, live);
  if (table === undefined || entry.obstacles !== obstaclesFor(entry, live)) return undefined;
  // The constraints are the same as when the rows were refused, but the rows that were in their way may have changed.
  const id = `table:${table}`;
  const refusals = [
    ...live.partsOfKind(id, "check").map(({ definition }) => `NOT ${definition.replace(/^CHECK | NO INHERIT$/g, "")}`),
    ...live
      .partsOfKind(id, "foreign-key")
      .filter(({ definition }) => !definition.includes("ON DELETE SET NULL"))
      .map((key) => isOrphan(key, rowsIn(key.references, live))),
    ...uniqueIndexesOf(table, live).flatMap(({ uniqueColumns: key }) =>
      key
        ? `EXISTS (SELECT FROM ${rowsIn(table, live)} t WHERE ${key.map((name) => `t.${name} = child.${name}`).join(" AND ")})`
        : [],
    ),
    await lacksPartition(session, table, live),
  ];
  const cells = entry.columns.map(
    ({ column }, at) => `f${at + 1}::${live.find("column", `${table}.${column}`)?.type ?? "text"} AS ${column}`,
  );
  const fitting = (from: string): string => `SELECT FROM (SELECT ${cells.join(", ")} FROM ${from}) child
    WHERE (${refusals.map((test) => `(${test})`).join(" OR ")}) IS NOT TRUE`;
  const { result } = await attempt(session, () => mayFindAny(session, entry, fitting));
  return result === false ? "the table's constraints still refuse them" : undefined;
}

/** The condition under which none of a partitioned table's partitions takes a row. */
async function lacksPartition(session: Session, table: string, live: ObjectIndex): Promise<string> {
  if (!live.find("table", table)?.partitionBy) return "false";
  const leaves = await session.rows<{ takes: string }>(
    `SELECT coalesce(pg_catalog.pg_get_partition_constraintdef(relid), 'true') AS takes
     FROM pg_catalog.pg_partition_tree($1::regclass) WHERE isleaf`,
    [table],
  );
  return `NOT (${["false", ...leaves.map(({ takes }) => takes)].join(" OR ")})`;
}

export function reasonFor(entry: Entry): string {
  if (entry.kind === "sequence") return `the sequence stood at ${entry.position}`;
  if (entry.owner) return entry.owner.reason;
  if (entry.emptied && entry.state === "doubtful")
    return `${shortName(entry.emptied)} ${entry.isUnread ? "could not be read, and may have been" : "was"} emptied and filled again since`;
  if (entry.kind === "rows") return entry.reason;
  if (entry.state === "held") return "the rows were edited or deleted since";
  if (entry.state === "doubtful") return "the table was made again outside Lockstep";
  return entry.kind === "column" ? "the column is not in the model" : "the values before they were converted";
}
