// Works out, before a statement runs, whose rows it may change and whether it would give the same values twice.
import type { Node, RangeVar } from "libpg-query";
import { mentions, wordsOf } from "../../model/migrations/words";
import type { Statement } from "../../model/sql/statement";
import { bodiesOf, bodyOf, findAll, partsOf, stringsOf } from "../../model/sql/tree";
import { ident, qualified } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import { readTables, type Table } from "../../rows/tables";
import type { LastTable } from "./last-table";

export interface Reach {
  /** Whole tables, never partitions. Too many cost only time. */
  readonly tables: readonly Table[];
  /** The statement's text, and that of the functions, triggers and rules that may run on its behalf. */
  readonly code: string;
  /** Whether it writes one table, which it names, and sets nothing else off. */
  readonly isDirect: boolean;
}

const VARIES = new RegExp(
  `\\b(${[
    "random(_normal)?|gen_(random_\\w+|salt)|uuid_generate_v[147]\\w*|uuidv[47]",
    "now|(clock|statement|transaction)_timestamp|timeofday|current_(timestamp|date|time)|localtime(stamp)?",
  ].join("|")})\\b|SVFOP_(CURRENT_(TIME|DATE)|LOCALTIME)`,
  "i",
);
export const BUILDS_SQL = /\bexecute\s+(?!function\b|procedure\b|on\b)/i;

/** Whether SQL, or its tree as JSON, takes values from the clock or from chance. */
export const varies = (code: string): boolean => VARIES.test(code);

export const nameOfRelation = (relation: RangeVar | undefined): string => qualified(...partsOf(relation));

export function targetsOf(tree: Node | undefined): string[] {
  const changes = (["InsertStmt", "UpdateStmt", "DeleteStmt", "MergeStmt"] as const).flatMap((tag) =>
    findAll(tree, tag).map(({ relation }) => relation),
  );
  return [
    ...new Set([...changes, ...bodiesOf(bodyOf(tree, "TruncateStmt")?.relations, "RangeVar")].map(nameOfRelation)),
  ];
}

/** The columns that a plain UPDATE sets, each with its expression. */
export function assignmentsOf(tree: Node | undefined): Map<string, Node | undefined> {
  const targets = bodiesOf(bodyOf(tree, "UpdateStmt")?.targetList, "ResTarget");
  return new Map(targets.map(({ name = "", val }) => [ident(name), val]));
}

/** Each thing that has code or rows, and what it sets off when it runs or is written. */
const THINGS = `
  SELECT 'f' || oid AS id, proname AS name, '{}'::text[] AS next,
    CASE WHEN prosrc = '' THEN pg_get_functiondef(oid) ELSE prosrc END AS code
  FROM pg_catalog.pg_proc p WHERE oid >= 16384 AND prokind IN ('f', 'p') AND prolang NOT IN (12, 13)
  UNION ALL
  SELECT 'r' || oid, relname,
    ARRAY(SELECT 'f' || tgfoid FROM pg_catalog.pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal
      UNION SELECT 'r' || conrelid FROM pg_catalog.pg_constraint
        WHERE confrelid = c.oid AND ($1 OR confdeltype NOT IN ('a', 'r') OR confupdtype NOT IN ('a', 'r'))
      UNION SELECT 'r' || inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = c.oid
      UNION SELECT 'r' || inhparent FROM pg_catalog.pg_inherits WHERE inhrelid = c.oid AND relispartition),
    coalesce((SELECT string_agg(pg_get_ruledef(oid), ' ') FROM pg_catalog.pg_rewrite WHERE relhasrules AND ev_class = c.oid), '')
  FROM pg_catalog.pg_class c WHERE oid >= 16384 AND relkind IN ('r', 'p', 'v') AND relpersistence <> 't'
    AND (relkind = 'v' OR has_table_privilege(oid, 'TRIGGER'))`;

interface Thing {
  readonly id: string;
  readonly name: string;
  readonly next: readonly string[];
  readonly code: string;
}

export async function reachOf(session: Session, statement: Statement, lastTable?: LastTable): Promise<Reach> {
  const { tree, text } = statement;
  const targets = targetsOf(tree);
  const calls = findAll(tree, "FuncCall").flatMap(({ funcname }) => stringsOf(funcname).slice(-1));
  const isProgram = !tree || "DoStmt" in tree || "CallStmt" in tree || "ExecuteStmt" in tree;
  const named = await (lastTable?.read(targets) ?? readTables(session, targets));
  const [only] = named;
  const isSimple = !isProgram && targets.length === 1 && only?.root === only?.oid && !only?.hasCode && !only?.inherits;
  if (only && isSimple && !only.isPartitioned && !(await leadsOn(session, statement, only, calls)))
    return { tables: named, code: text, isDirect: true };

  const things = await session.rows<Thing>(THINGS, [/\btruncate\b/i.test(text)]);
  const byId = new Map(things.map((thing) => [thing.id, thing]));
  const reached = new Set<Thing>();
  const readFrom = (code: string, isWriter: (thing: Thing) => boolean = () => true): void => {
    const words = new Set(wordsOf(code));
    const isAll = (thing: Thing): boolean => thing.id.startsWith("r") && BUILDS_SQL.test(code);
    for (const thing of things)
      if (isWriter(thing) && (isAll(thing) || mentions(words, thing.name))) reached.add(thing);
  };
  const prepared = tree && "ExecuteStmt" in tree ? " EXECUTE what was prepared" : "";
  const written = new Set(wordsOf(targets.join(" ")));
  readFrom(text + prepared, ({ id, name }) => isProgram || id.startsWith("f") || mentions(written, name));
  for (const { next, code } of reached) {
    for (const thing of next.flatMap((id) => byId.get(id) ?? [])) reached.add(thing);
    if (code) readFrom(code);
  }
  const oids = [...reached].flatMap(({ id }) => (id.startsWith("r") ? Number(id.slice(1)) : []));
  const tables = (await readTables(session, oids)).filter(({ oid, root }) => oid === root);
  return { tables, code: [text, ...[...reached].map(({ code }) => code)].join("\n"), isDirect: false };
}

/** Whether the statement calls a function of the user's, or a foreign key carries its change on to another table. */
async function leadsOn(
  session: Session,
  { tree }: Statement,
  table: Table,
  calls: readonly string[],
): Promise<boolean> {
  if (calls.length === 0 && findAll(tree, "InsertStmt").length === 1 && !bodyOf(tree, "InsertStmt")?.onConflictClause)
    return bodyOf(tree, "InsertStmt")?.withClause !== undefined;
  const own = "SELECT FROM pg_catalog.pg_proc WHERE proname = ANY ($1) AND oid >= 16384 AND prolang NOT IN (12, 13)";
  if (calls.length > 0 && (await session.rows(own, [calls])).length > 0) return true;
  if (!table.hasForeignKeys) return false;
  const columns = bodyOf(tree, "UpdateStmt")?.withClause ? [] : [...assignmentsOf(tree).keys()];
  const keys = await session.rows(
    `SELECT FROM pg_catalog.pg_constraint WHERE confrelid = $1 AND ($2::text[] = '{}' OR EXISTS (
       SELECT FROM pg_catalog.pg_attribute WHERE attrelid = confrelid AND attnum = ANY (confkey) AND quote_ident(attname) = ANY ($2)))`,
    [table.oid, columns],
  );
  return keys.length > 0;
}
