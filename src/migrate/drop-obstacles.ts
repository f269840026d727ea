// Taking a migration back moves data through schemas that exist no more. Whatever stands in the way is dropped, and
// reaching the base afterwards makes again what belongs there.
import { ident, qualified } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import type { Field, Table } from "../rows/tables";

/** Runs a change of rows, and returns how many it changed. Undefined if PostgreSQL refuses it for no constraint. */
export async function runDroppingConstraints(session: Session, sql: string): Promise<number | undefined> {
  for (;;) {
    const { result, refusal } = await attempt(session, () => session.run(sql));
    if (!refusal) return result;
    const { schema = "", table, constraint, column, code = "" } = refusal;
    if (!code.startsWith("23") || table === undefined) return undefined;
    const { root } = await session.row<{ root: string }>(
      "SELECT coalesce(pg_partition_root($1), $1::regclass)::text AS root",
      [qualified(schema, table)],
    );
    const ways = [root, qualified(schema, table)].flatMap((name) =>
      code === "23502"
        ? `ALTER TABLE ${name} ALTER ${ident(column ?? "")} DROP NOT NULL`
        : `ALTER TABLE ${name} DROP CONSTRAINT ${ident(constraint ?? "_")} CASCADE`,
    );
    if (!(await firstThatWorks(session, [...ways, `DROP INDEX ${qualified(schema, constraint ?? "_")} CASCADE`])))
      return undefined;
  }
}

async function firstThatWorks(session: Session, statements: readonly string[]): Promise<boolean> {
  for (const sql of statements) if (!(await attempt(session, () => session.run(sql))).refusal) return true;
  return false;
}

async function runAll(session: Session, query: string, values: readonly unknown[]): Promise<void> {
  for (const { sql } of await session.rows<{ sql: string | null }>(query, values))
    if (sql) await attempt(session, () => session.run(sql));
}

/** So that deleting rows of the table deletes or changes no others. */
export function dropCascades(session: Session, { oid }: Table): Promise<void> {
  return runAll(
    session,
    `SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname) AS sql FROM pg_constraint
     WHERE confrelid = $1 AND confdeltype NOT IN ('a', 'r') AND conparentid = 0`,
    [oid],
  );
}

/** So that dropping the table drops no other. */
export function dropTies(session: Session, { oid }: Table): Promise<void> {
  return runAll(
    session,
    `SELECT CASE WHEN relispartition THEN format('ALTER TABLE %s DETACH PARTITION %s', inhparent::regclass, oid::regclass)
       ELSE format('ALTER TABLE %s NO INHERIT %s', oid::regclass, inhparent::regclass) END AS sql
     FROM pg_inherits JOIN pg_class ON oid = inhrelid WHERE inhparent = $1`,
    [oid],
  );
}

/** So that the column can have another type. A generated column that uses it goes too, as it holds nothing of its own. */
export async function dropUsers(session: Session, { oid, name }: Table, { number, column }: Field): Promise<void> {
  await firstThatWorks(session, [`ALTER TABLE ${name} ALTER ${column} DROP IDENTITY`]);
  await runAll(
    session,
    `SELECT DISTINCT CASE
       WHEN o.type = 'table constraint' THEN (SELECT format('ALTER TABLE %s DROP CONSTRAINT %I CASCADE', conrelid::regclass, conname)
         FROM pg_constraint WHERE oid = objid AND contype <> 'n')
       WHEN o.type = 'default value' THEN (
         SELECT format(CASE attgenerated WHEN '' THEN 'ALTER TABLE %s ALTER %I DROP DEFAULT' ELSE 'ALTER TABLE %s DROP %I CASCADE' END,
           adrelid::regclass, attname)
         FROM pg_attrdef a JOIN pg_attribute ON (attrelid, attnum) = (adrelid, adnum)
         WHERE a.oid = objid AND (attgenerated = '' OR attnum <> $2))
       WHEN o.type = 'table column' THEN (SELECT format('ALTER TABLE %s DROP %I CASCADE', attrelid::regclass, attname)
         FROM pg_attribute WHERE (attrelid, attnum) = (objid, objsubid) AND attgenerated <> '')
       WHEN o.type = 'rule' THEN (SELECT CASE WHEN rulename <> '_RETURN' THEN 'DROP RULE ' || o.identity ELSE
           format('DROP %s %s CASCADE', (pg_identify_object('pg_class'::regclass, ev_class, 0)).type, ev_class::regclass) END
         FROM pg_rewrite WHERE oid = objid)
       WHEN o.type IN ('index', 'trigger', 'policy', 'function', 'procedure') THEN format('DROP %s %s CASCADE', o.type, o.identity)
       END AS sql
     FROM pg_depend, pg_identify_object(classid, objid, objsubid) o
     WHERE (refclassid, refobjid, refobjsubid) = ('pg_class'::regclass, $1, $2)`,
    [oid, number],
  );
}
