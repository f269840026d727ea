// Which tables a migration's data statements may read or write. Too many cost only time, so names are enough to go by.
import { mentions, wordsOf } from "../../model/migrations/words";
import type { Session } from "../../postgres/session";
import { readTables, type Table } from "../../rows/tables";
import { BUILDS_SQL } from "../journal/reach";

/** Tables, views and functions: the code of each, what it sets off, and the tables that refer to it. */
const THINGS = `
  SELECT -oid::bigint AS id, proname AS name, CASE WHEN prosrc = '' THEN pg_get_functiondef(oid) ELSE prosrc END AS code,
    '{}'::float8[] AS next, '{}'::float8[] AS children, '{}'::float8[] AS followers
  FROM pg_catalog.pg_proc p WHERE oid >= 16384 AND prokind IN ('f', 'p') AND prolang NOT IN (12, 13) AND NOT EXISTS (
    SELECT FROM pg_catalog.pg_depend WHERE (classid, objid, deptype) = ('pg_proc'::regclass, p.oid, 'e'))
  UNION ALL
  SELECT oid::bigint, relname,
    coalesce((SELECT string_agg(pg_get_ruledef(oid), ' ') FROM pg_catalog.pg_rewrite WHERE relhasrules AND ev_class = c.oid), ''),
    ARRAY(SELECT -tgfoid::bigint::float8 FROM pg_catalog.pg_trigger WHERE relhastriggers AND tgrelid = c.oid AND NOT tgisinternal
      UNION SELECT inhrelid::bigint FROM pg_catalog.pg_inherits WHERE relhassubclass AND inhparent = c.oid
      UNION SELECT inhparent::bigint FROM pg_catalog.pg_inherits WHERE relispartition AND inhrelid = c.oid),
    coalesce(k.children, '{}'), coalesce(k.followers, '{}')
  FROM pg_catalog.pg_class c LEFT JOIN (
    SELECT confrelid, array_agg(conrelid::bigint::float8) AS children,
      array_agg(conrelid::bigint::float8) FILTER (WHERE confdeltype NOT IN ('a', 'r')) AS followers
    FROM pg_catalog.pg_constraint WHERE contype = 'f' GROUP BY 1) k ON confrelid = c.oid
  WHERE oid >= 16384 AND relkind IN ('r', 'p', 'v') AND relpersistence <> 't'`;

interface Thing {
  /** A function's is negative. */
  readonly id: string;
  readonly name: string;
  readonly code: string;
  readonly next: readonly number[];
  readonly children: readonly number[];
  /** The children whose rows go or change with their parent's. */
  readonly followers: readonly number[];
}

export interface Concern {
  readonly words: ReadonlySet<string>;
  /** Nothing tells which tables it uses. */
  readonly isAnything: boolean;
}

/** The OIDs of relations. */
export async function relationsConcerned(session: Session, concern: Concern): Promise<Set<number>> {
  const things = await session.rows<Thing>(THINGS);
  const byId = new Map(things.map((thing) => [Number(thing.id), thing]));
  const words = new Set(concern.words);
  const reached = new Set<Thing>();
  let { isAnything } = concern;
  for (let size = -1; size < reached.size;) {
    size = reached.size;
    for (const thing of things) if (isAnything || mentions(words, thing.name)) reached.add(thing);
    for (const { code, next, children, followers } of reached) {
      isAnything ||= BUILDS_SQL.test(code);
      for (const word of wordsOf(code)) words.add(word);
      const removes = ["delete", "merge"].some((word) => concern.words.has(word));
      const below = concern.words.has("truncate") ? children : removes ? followers : [];
      for (const thing of [...next, ...below].flatMap((id) => byId.get(id) ?? [])) reached.add(thing);
    }
  }
  // A row that refers to one which the migration has added leaves with that, or loses its reference.
  const referring = words.has("insert") ? [...reached].flatMap(({ children }) => children) : [];
  return new Set([...[...reached].map(({ id }) => Number(id)), ...referring].filter((id) => id > 0));
}

/** Those of the relations whose rows are the user's to replace. The tool's own tables are left to it. */
export async function ownTablesAmong(
  session: Session,
  oids: Iterable<number>,
  histories: readonly string[],
): Promise<Table[]> {
  const own = await session.rows<{ oid: number }>(
    `SELECT c.oid FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
     WHERE c.oid = ANY ($1) AND relkind IN ('r', 'p') AND NOT relispartition AND pg_has_role(relowner, 'USAGE')
       AND NOT EXISTS (SELECT FROM unnest($2::text[]) history WHERE format('%I.%I', nspname, relname) IN (history, history || '_lock'))
       AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend WHERE (classid, objid, deptype) = ('pg_class'::regclass, c.oid, 'e'))`,
    [[...oids], histories],
  );
  return readTables(
    session,
    own.map(({ oid }) => oid),
  );
}
