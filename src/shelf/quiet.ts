import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import { treeOf } from "./tables";

/** How the names begin of the triggers that journal a migration's statement. Those are never silenced. */
export const WATCHER = "lockstep_watch";

/** For each trigger, rule and forced row security on the tables `$1`: the statement that lifts it and the one that puts it back. */
const HINDRANCES = `
  SELECT format('ALTER TABLE ONLY %s %s', relation::regclass, lift) AS lift, format('ALTER TABLE ONLY %s %s', relation::regclass, resume) AS resume
  FROM (
    SELECT relation, 'DISABLE ' || what AS lift,
      CASE firing WHEN 'A' THEN 'ENABLE ALWAYS ' WHEN 'R' THEN 'ENABLE REPLICA ' ELSE 'ENABLE ' END || what AS resume
    FROM (SELECT tgrelid, format('TRIGGER %I', tgname), tgenabled FROM pg_trigger
          WHERE NOT tgisinternal AND NOT starts_with(tgname, '${WATCHER}') OR tgparentid <> 0 AND tgconstraint = 0
          UNION ALL SELECT ev_class, format('RULE %I', rulename), ev_enabled FROM pg_rewrite) t(relation, what, firing)
    WHERE firing <> 'D'
    UNION ALL SELECT oid, 'NO FORCE ROW LEVEL SECURITY', 'FORCE ROW LEVEL SECURITY' FROM pg_class WHERE relforcerowsecurity) h
  WHERE relation = ANY ($1::regclass[])`;

/**
 * Runs `work` with no trigger or rule of the tables firing, and no policy hiding a row. This takes only ownership of
 * the tables, where `session_replication_role` takes a superuser. After a failure, the rollback puts them back.
 */
export async function quietly<T>(session: Session, tables: readonly string[], work: () => Promise<T>): Promise<T> {
  const hindrances =
    tables.length > 0 ? await session.rows<{ lift: string; resume: string }>(HINDRANCES, [tables]) : [];
  if (hindrances.length === 0) return work();
  await session.run(hindrances.map(({ lift }) => lift).join("; "));
  const result = await work();
  await session.run(hindrances.map(({ resume }) => resume).join("; "));
  return result;
}

/** For work that only reads. Forced row security applies to the owner too, even in the check of a new foreign key. */
export function seeingAllRows<T>(
  session: Session,
  tables: readonly string[],
  schema: ObjectIndex,
  work: () => Promise<T>,
): Promise<T> {
  const forced = tables
    .flatMap((table) => treeOf(table, schema))
    .filter((table) => schema.find("table", table)?.forceRowSecurity);
  return quietly(session, forced, work);
}

/** Whether the role can read all of the table's rows as things stand. */
export async function canRead(session: Session, table: string): Promise<boolean> {
  const test = "SELECT WHERE has_table_privilege($1::text, 'SELECT') AND NOT row_security_active($1::text)";
  return (await session.rows(test, [table])).length > 0;
}
