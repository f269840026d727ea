// The changes of shape that taking a migration back makes by hand. Each does nothing where it has been done already.
import { inWorkingOrder, renameStatements, reversed } from "../plan/renames";
import { ident, nameParts } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import { castInTimeZone } from "../postgres/time-zone";
import type { Rename } from "../protocol/review";
import { relabelShelf } from "../shelf/relabel";
import { isTemporal, type ValueType } from "../shelf/value-type";
import type { Field, Table } from "../rows/tables";
import { cellOf } from "../shelf/fields";
import { dropTies, dropUsers } from "./drop-obstacles";

export async function makeHomeFor(session: Session, table: string): Promise<void> {
  const home = ident(nameParts(table)[0] ?? "");
  const { exists } = await session.row<{ exists: boolean }>("SELECT to_regnamespace($1) IS NOT NULL AS exists", [home]);
  if (!exists) await session.run(`CREATE SCHEMA ${home}`);
}

/** Takes back the renames of one statement. */
export async function renameBack(session: Session, renames: readonly Rename[]): Promise<void> {
  for (const rename of inWorkingOrder(reversed(renames))) {
    if (rename.kind === "table") await makeHomeFor(session, rename.to);
    const { refusal } = await attempt(session, () => session.run(renameStatements(rename).join("; ")));
    if (!refusal) await relabelShelf(session, [rename], { swaps: true });
  }
}

export async function dropTable(session: Session, table: Table): Promise<void> {
  await dropTies(session, table);
  await session.run(`DROP TABLE ${table.name} CASCADE`);
}

export async function dropColumn(session: Session, table: Table, { column, isInherited }: Field): Promise<void> {
  if (!isInherited) await session.run(`ALTER TABLE ${table.name} DROP ${column} CASCADE`);
}

/** A type of the user's may be gone, or be another by now. Text holds its values until the base is reached. */
export const standInFor = ({ name, base }: ValueType): string => (base === name ? name : "text");

/** SQL that gives a column of texts its `former` type. Some are old values, and the others were written from the type `latest`. */
export function castBack({ column }: Field, latest: ValueType, former: ValueType): string | undefined {
  if (!isTemporal(former) || latest.name === former.name) return undefined;
  const asFormer = castInTimeZone(column, former.name);
  if (!isTemporal(latest)) return asFormer;
  const asLatest = `${column}::${latest.name}`;
  // An array may fail to be read as a single value, or the other way round.
  if (latest.name.endsWith("[]") !== former.name.endsWith("[]")) return asFormer;
  return `CASE WHEN ${column} = ${asLatest}::text THEN ${castInTimeZone(asLatest, former.name)} ELSE ${asFormer} END`;
}

/** Whether the column could be given the type. */
export async function retype(
  session: Session,
  table: Table,
  field: Field,
  type: string,
  cast?: string,
): Promise<boolean> {
  if (field.type.name === type) return true;
  await dropUsers(session, table, field);
  const using = type === "text" ? cellOf(field, table.name) : (cast ?? `${field.column}::${type}`);
  const sql = `ALTER TABLE ${table.name} ALTER ${field.column} TYPE ${type} USING ${using}`;
  return !(await attempt(session, () => session.run(sql))).refusal;
}
