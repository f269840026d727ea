// The settings that new sessions of the current database start with.
import * as v from "valibot";
import { ident, literal } from "../../postgres/quote";
import { namesIn } from "../../postgres/scratch-server";
import type { Session } from "../../postgres/session";

export const SettingKey = v.object({
  /** Null where it holds for every role. */
  role: v.nullable(v.string()),
  name: v.string(),
});
export type SettingKey = v.InferOutput<typeof SettingKey>;

/** Null stands for a setting that is not set. */
export const SettingChange = v.object({
  ...SettingKey.entries,
  before: v.nullable(v.string()),
  after: v.nullable(v.string()),
});
export type SettingChange = v.InferOutput<typeof SettingChange>;

export interface Setting extends SettingKey {
  readonly value: string | null;
}

/** Their values are stored as SQL has them, and not as one string. */
const LISTS = /^(search_path|temp_tablespaces|\w+_preload_libraries)$/;

export function isSameKey(a: SettingKey, b: SettingKey): boolean {
  return a.role === b.role && a.name.toLowerCase() === b.name.toLowerCase();
}

export function valueIn(settings: readonly Setting[], key: SettingKey): string | null {
  return settings.findLast((each) => isSameKey(each, key))?.value ?? null;
}

export function readSettings(session: Session): Promise<Setting[]> {
  return session.rows<Setting>(
    `SELECT r.rolname AS role, o.option_name AS name, o.option_value AS value
     FROM pg_catalog.pg_db_role_setting s JOIN pg_catalog.pg_database d ON d.oid = s.setdatabase
       LEFT JOIN pg_catalog.pg_roles r ON r.oid = s.setrole, pg_catalog.pg_options_to_table(s.setconfig) o
     WHERE d.datname = pg_catalog.current_database()`,
  );
}

export function changesBetween(before: readonly Setting[], after: readonly Setting[]): SettingChange[] {
  const removed = before.filter((each) => !after.some((other) => isSameKey(each, other)));
  return [...after, ...removed]
    .map((key) => ({ role: key.role, name: key.name, before: valueIn(before, key), after: valueIn(after, key) }))
    .filter((change) => change.before !== change.after);
}

/** The clause of ALTER DATABASE or ALTER ROLE that stores just that value. */
export function clauseFor(name: string, value: string | null): string {
  if (value === null) return `RESET ${ident(name)}`;
  const values = LISTS.test(name) ? namesIn(value) : [value];
  return `SET ${ident(name)} TO ${values.map(literal).join(", ") || "''"}`;
}

export async function alterSetting(session: Session, role: string | null, clause: string): Promise<void> {
  const { name } = await session.row<{ name: string }>("SELECT pg_catalog.current_database() AS name");
  await session.run(`ALTER ${role === null ? "" : `ROLE ${ident(role)} IN `}DATABASE ${ident(name)} ${clause}`);
}
