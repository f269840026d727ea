// Tells that a table is as a snapshot has it, for far less than reading it: it has as many rows, and none that a later
// transaction has written. The cache says which file has the rows of each table, and how old those are.
import { SchemaMoved } from "../engine/schema-moved";
import { digest, readCache, writeCache } from "../model/cache";
import { inBatches } from "../postgres/batches";
import type { Session } from "../postgres/session";
import type { Copied } from "../rows/copy";
import { namesIn } from "../store/disk";
import type { Files } from "../store/files";
import { Store } from "../store/store";
import type { Rows } from "./format";
import { momentOf, STARTED, type Moment } from "./moment";

export interface Stamped extends Copied {
  /** Stands for all that bears on the text of its rows, besides those. */
  readonly stamp: string;
  readonly isReadable: boolean;
  /** On disk, without its TOAST table. 0 for one that has never had a row. */
  readonly bytes: number;
}

interface Known {
  readonly rows: Rows;
  /** Each row is older than this transaction, or else `writer`'s. */
  readonly horizon: string;
  readonly writer?: string;
  /** The text of the moment at which it last held. */
  readonly heldAt?: string;
}

const TABLES = `
  SELECT pg_catalog.pg_relation_size(c.oid)::float8 AS bytes,
    has_table_privilege(c.oid, 'SELECT') AND NOT row_security_active(c.oid) AND has_schema_privilege(relnamespace, 'USAGE') AS "isReadable",
    concat_ws(' ', c.oid, pg_catalog.pg_relation_filenode(c.oid), (SELECT string_agg(concat_ws(':', attnum, attname, atttypid, atttypmod), ' ' ORDER BY attnum)
      FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0)) AS shape
  FROM unnest($1::text[]) WITH ORDINALITY given(name, place)
    JOIN (pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace) ON format('%I.%I', nspname, relname) = name
  ORDER BY place`;

/** A label or a field of a type can change how values are written, and no row. */
const SURROUNDINGS = `
  SELECT concat_ws(' ', ${STARTED},
    (SELECT sum(hashtextextended(oid || enumlabel::text, 0)) FROM pg_catalog.pg_enum),
    (SELECT sum(hashtextextended(concat_ws(' ', attrelid, attnum, atttypid), 0)) FROM pg_catalog.pg_attribute
     WHERE attnum > 0 AND attrelid IN (SELECT typrelid FROM pg_catalog.pg_type y WHERE y.oid >= 16384 AND EXISTS (
       SELECT FROM pg_catalog.pg_depend WHERE refclassid = 'pg_catalog.pg_type'::regclass AND refobjid IN (y.oid, y.typarray) AND deptype = 'n')))) AS surroundings`;

export async function stampsOf(session: Session, tables: readonly Copied[]): Promise<Stamped[]> {
  const { surroundings } = await session.row<{ surroundings: string }>(SURROUNDINGS);
  const facts = await session.rows<{ bytes: number | null; isReadable: boolean; shape: string }>(TABLES, [
    tables.map(({ name }) => name),
  ]);
  return tables.map(({ name, columns }, at) => {
    const own = facts[at];
    // A table that was dropped during the query has no size.
    if (!own || own.bytes === null || facts.length !== tables.length) throw new SchemaMoved();
    return { name, columns, bytes: own.bytes, isReadable: own.isReadable, stamp: digest(surroundings, own.shape) };
  });
}

export class KnownRows {
  private readonly earlier: Readonly<Record<string, Known>>;
  private readonly now: Record<string, Known> = {};

  private constructor(
    private readonly session: Session,
    private readonly files: Files,
    private readonly key: string,
    private readonly moment: Moment,
  ) {
    this.earlier = readCache<Record<string, Known>>(key) ?? {};
  }

  /** Call it in a transaction, before any table is read. */
  static async open(session: Session, files: Files): Promise<KnownRows> {
    const { server, oid } = Store.of(session).database;
    return new KnownRows(
      session,
      files,
      digest("rows and their age", files.folder, server, oid),
      await momentOf(session),
    );
  }

  /** The files of those that have not changed. */
  async unchangedAmong(tables: readonly Stamped[]): Promise<Map<Stamped, Rows>> {
    const { text } = this.moment;
    const stored = new Set(namesIn(this.files.folder));
    const candidates = tables.flatMap((table) => {
      const known = this.earlier[table.stamp];
      return known && table.isReadable && stored.has(known.rows.file) ? { table, known } : [];
    });
    const ages = await this.agesOf(candidates.flatMap(({ known }) => (known.heldAt === text ? [] : known.horizon)));
    const tests = candidates.flatMap(({ table, known: { rows, horizon, writer, heldAt } }, at) => {
      if (heldAt === text) return [];
      const isNew = `age(t.xmin) <= ${ages.get(horizon)}${writer === undefined ? "" : ` AND t.xmin <> '${writer}'::xid`}`;
      return `(SELECT ${at} AS at FROM ONLY ${table.name} t HAVING count(*) <> ${rows.rows} OR bool_or(${isNew}))`;
    });
    const changed = new Set((await inBatches<{ at: number }>(this.session, tests)).map(({ at }) => at));
    const unchanged = candidates.filter((_, at) => !changed.has(at));
    for (const { table, known } of unchanged) this.now[table.stamp] = { ...known, heldAt: text };
    return new Map(unchanged.map(({ table, known }) => [table, known.rows]));
  }

  /** They hold for the whole transaction. As numbers, they spare the planner a subquery for each table. */
  private async agesOf(xids: readonly string[]): Promise<Map<string, number>> {
    if (xids.length === 0) return new Map();
    const rows = await this.session.rows<{ xid: string; age: number }>(
      "SELECT xid, age(xid::xid) FROM unnest($1::text[]) xid",
      [[...new Set(xids)]],
    );
    return new Map(rows.map(({ xid, age }) => [xid, age]));
  }

  /** `writer` is the id of a savepoint of this transaction that has put all the rows there, and has ended. */
  note({ stamp }: Stamped, rows: Rows, writer?: string): void {
    const { horizon, text } = this.moment;
    this.now[stamp] = writer === undefined ? { rows, horizon, heldAt: text } : { rows, horizon, writer };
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
