// Rows are written in any order, so the foreign keys around their tables are dropped meanwhile.
import { literal } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";

export interface ForeignKey {
  readonly oid: number;
  /** Quoted, as are the columns. */
  readonly name: string;
  readonly child: number;
  readonly childName: string;
  readonly columns: readonly string[];
  readonly parent: number;
  readonly referenced: readonly string[];
  /** Without NOT VALID. */
  readonly definition: string;
  readonly isValid: boolean;
  readonly comment: string | null;
}

const columnsIn = (relation: string, numbers: string): string =>
  `ARRAY(SELECT quote_ident(attname) FROM unnest(${numbers}) WITH ORDINALITY k(number, nth)
    JOIN pg_catalog.pg_attribute ON (attrelid, attnum) = (${relation}, number) ORDER BY nth)`;

const FOREIGN_KEYS = `
  SELECT c.oid, quote_ident(conname) AS name, conrelid AS child, conrelid::regclass::text AS "childName", confrelid AS parent,
    ${columnsIn("conrelid", "conkey")} AS columns, ${columnsIn("confrelid", "confkey")} AS referenced,
    regexp_replace(pg_catalog.pg_get_constraintdef(c.oid), ' NOT VALID$', '') AS definition, convalidated AS "isValid",
    pg_catalog.obj_description(c.oid, 'pg_constraint') AS comment
  FROM pg_catalog.pg_constraint c WHERE contype = 'f' AND conparentid = 0
    AND (coalesce(pg_catalog.pg_partition_root(conrelid)::oid, conrelid) = ANY ($1)
      OR coalesce(pg_catalog.pg_partition_root(confrelid)::oid, confrelid) = ANY ($1))
  ORDER BY c.oid`;

/** Those of the tables, and those that refer to them. */
export async function readForeignKeys(session: Session, tables: readonly number[]): Promise<ForeignKey[]> {
  return tables.length > 0 ? session.rows<ForeignKey>(FOREIGN_KEYS, [tables]) : [];
}

export async function dropForeignKeys(session: Session, keys: readonly ForeignKey[]): Promise<void> {
  const drops = keys.map(({ childName, name }) => `ALTER TABLE ${childName} DROP CONSTRAINT ${name}`);
  if (drops.length > 0) await session.run(drops.join(";\n"));
}

function creationOf({ childName, name, definition, isValid, comment }: ForeignKey): string {
  const add = `ALTER TABLE ${childName} ADD CONSTRAINT ${name} ${definition}${isValid ? "" : " NOT VALID"}`;
  return comment === null ? add : `${add}; COMMENT ON CONSTRAINT ${name} ON ${childName} IS ${literal(comment)}`;
}

export async function addForeignKeys(session: Session, keys: readonly ForeignKey[]): Promise<void> {
  if (keys.length > 0) await session.run(keys.map(creationOf).join(";\n"));
}

/** One that the rows break is added without a check of those, or where PostgreSQL does not allow that, left out. */
export async function addForeignKeysAnyhow(session: Session, keys: readonly ForeignKey[]): Promise<void> {
  for (const key of keys) {
    const { refusal } = await attempt(session, () => addForeignKeys(session, [key]));
    if (refusal) await attempt(session, () => addForeignKeys(session, [{ ...key, isValid: false }]));
  }
}

/** For a trial. One that the rows break would refuse any update of those, so only its name is kept, for statements that drop it. */
export async function addForeignKeysOrNames(session: Session, keys: readonly ForeignKey[]): Promise<void> {
  for (const key of keys) {
    const { refusal } = await attempt(session, () => addForeignKeys(session, [key]));
    if (refusal) await addForeignKeys(session, [{ ...key, definition: "CHECK (true)" }]);
  }
}
