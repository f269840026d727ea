// A stamp stands for all rows of a table, and costs far less than reading them: any write gives a row another transaction
// or another place. The cache says which file has the rows of each stamp that was last seen.
import { digest, readCache, writeCache } from "../model/cache";
import type { Session } from "../postgres/session";
import type { Copied } from "../rows/copy";
import type { Files } from "../store/files";
import { Store } from "../store/store";
import type { Rows } from "./format";

export interface Stamped extends Copied {
  /** Both are absent for a table that cannot be read. */
  readonly rows?: number;
  readonly stamp?: string;
}

const TABLES = `
  SELECT pg_catalog.pg_relation_size(c.oid) = 0 AS "isBlank",
    has_table_privilege(c.oid, 'SELECT') AND NOT row_security_active(c.oid) AND has_schema_privilege(relnamespace, 'USAGE') AS "isReadable",
    concat_ws(' ', c.oid, pg_catalog.pg_relation_filenode(c.oid), (SELECT string_agg(concat_ws(':', attnum, attname, atttypid, atttypmod), ' ' ORDER BY attnum)
      FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0)) AS shape
  FROM unnest($1::text[]) WITH ORDINALITY given(name, place)
    JOIN (pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace) ON format('%I.%I', nspname, relname) = name
  ORDER BY place`;

/** A label or a field of a type can change how values are written, and no row. After a crash, transaction ids may repeat. */
const SURROUNDINGS = `
  SELECT concat_ws(' ', pg_catalog.pg_postmaster_start_time() - 'epoch',
    (SELECT sum(hashtextextended(oid || enumlabel::text, 0)) FROM pg_catalog.pg_enum),
    (SELECT sum(hashtextextended(concat_ws(' ', attrelid, attnum, atttypid), 0)) FROM pg_catalog.pg_attribute
     WHERE attnum > 0 AND attrelid IN (SELECT typrelid FROM pg_catalog.pg_type y WHERE y.oid >= 16384 AND EXISTS (
       SELECT FROM pg_catalog.pg_depend WHERE refclassid = 'pg_catalog.pg_type'::regclass AND refobjid IN (y.oid, y.typarray) AND deptype = 'n')))) AS surroundings`;

export async function stampsOf(session: Session, tables: readonly Copied[]): Promise<Stamped[]> {
  const { surroundings } = await session.row<{ surroundings: string }>(SURROUNDINGS);
  const facts = await session.rows<{ isBlank: boolean; isReadable: boolean; shape: string }>(TABLES, [
    tables.map(({ name }) => name),
  ]);
  if (facts.length !== tables.length) throw new Error("A table went while its rows were being read.");
  const stamped: Stamped[] = [];
  for (const [at, { name, columns }] of tables.entries()) {
    const { isBlank, isReadable, shape } = facts[at] ?? {};
    const versions = `SELECT count(*)::float8 AS rows, sum(hashtidextended(t.ctid, t.xmin::text::bigint))::text AS sum FROM ONLY ${name} t`;
    const { rows, sum } = isBlank
      ? { rows: 0, sum: "" }
      : isReadable
        ? await session.row<{ rows: number; sum: string }>(versions)
        : { rows: undefined, sum: "" };
    const stamp = rows === undefined ? undefined : digest(surroundings, shape, rows, sum);
    stamped.push({ name, columns, rows, stamp });
  }
  return stamped;
}

export class KnownRows {
  private readonly key: string;
  private readonly earlier: Readonly<Record<string, Rows>>;
  private readonly now: Record<string, Rows> = {};

  constructor(
    session: Session,
    private readonly files: Files,
  ) {
    const { server, oid } = Store.of(session).database;
    this.key = digest("rows by their stamps", files.folder, server, oid);
    this.earlier = readCache<Record<string, Rows>>(this.key) ?? {};
  }

  of({ stamp = "" }: Stamped): Rows | undefined {
    const rows = this.now[stamp] ?? this.earlier[stamp];
    return rows && this.files.has(rows.file) ? rows : undefined;
  }

  note({ stamp }: Stamped, rows: Rows): void {
    if (stamp !== undefined) this.now[stamp] = rows;
  }

  /** Keeps what was noted, in place of what was known. */
  save(): void {
    writeCache(this.key, this.now);
  }

  /** Keeps it beside what was known. */
  add(): void {
    writeCache(this.key, { ...this.earlier, ...this.now });
  }
}
