// A model that fills a history table is a dump, a script of migrations, or a command that runs them.
import { ident } from "../../postgres/quote";
import type { Loader } from "../loader";
import type { Statement } from "../sql/statement";
import { codeOfBlock } from "../sql/blocks";
import { contentOf, nameOf, tokensOf } from "../sql/tokens";
import { bodyOf, tagOf } from "../sql/tree";
import type { ExpectedHistory } from "./history-tables";
import { workOfSql, type Work } from "./work";

export interface ScriptFacts {
  /** It has rows for other tables than the tools' own. A sync takes no rows from a model. */
  readonly hasRows: boolean;
  /** It has SQL between its history rows, which a dump has not. */
  readonly hasParts: boolean;
  /** By name, for each migration whose SQL stands between the history row of the one before and its own. */
  readonly work: Readonly<Record<string, Work | undefined>>;
}

const FILLED_TABLES = `
  SELECT relname AS name FROM pg_catalog.pg_class c
  WHERE relkind = 'r' AND c.oid >= 16384 AND pg_catalog.pg_relation_size(c.oid) > 0 AND NOT EXISTS (
    SELECT FROM pg_catalog.pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e')`;

export async function scriptFactsOf(loader: Loader, histories: readonly ExpectedHistory[]): Promise<ScriptFacts> {
  const isToolsOwn = (name: string): boolean =>
    histories.some(({ table }) => table.name === name) || loader.bookkeeping.includes(`table:*.${ident(name)}`);
  const filled = await loader.session.rows<{ name: string }>(FILLED_TABLES);
  const parts = histories.flatMap((history) => workIn(loader.statements, history));
  return {
    hasParts: parts.length > 0,
    hasRows: filled.some(({ name }) => !isToolsOwn(name)) || loader.statements.some(({ copied }) => copied),
    work: Object.fromEntries(parts),
  };
}

/** A dump has its history rows together, with no SQL between them, and so tells nothing. */
function workIn(statements: readonly Statement[], { table, entries }: ExpectedHistory): [string, Work | undefined][] {
  const names = new Set(entries.map(({ name }) => name));
  const parts: { recorded: string[]; sql: Statement[] }[] = [];
  let sql: Statement[] = [];
  for (const statement of statements) {
    const recorded = valuesInserted(statement, table.name)?.filter((value) => names.has(value));
    if (recorded) {
      parts.push({ recorded: [...new Set(recorded)], sql });
      sql = [];
    } else if (!/^(Transaction|VariableSet)Stmt$/.test(tagOf(statement.tree))) sql.push(statement);
  }
  // A script may write each row before its migration. What follows the last row then belongs to that.
  const trailing = sql;
  return parts.slice(1).flatMap((part): [string, Work | undefined][] => {
    const [name, ...others] = part.recorded;
    if (name === undefined || others.length > 0 || part.sql.length === 0) return [];
    return [[name, workOfSql(part === parts.at(-1) ? [...part.sql, ...trailing] : part.sql)]];
  });
}

/** The constants of an INSERT into the table, or of a block that does nothing but that, as in an idempotent script. */
function valuesInserted(statement: Statement, table: string): string[] | undefined {
  const block = codeOfBlock(statement);
  if (block === undefined && bodyOf(statement.tree, "InsertStmt")?.relation?.relname !== table) return undefined;
  const tokens = tokensOf(block ?? statement.text);
  const words = tokens.map(nameOf);
  const insert = words.indexOf("insert");
  if (insert < 0 || !words.slice(insert + 2, insert + 5).includes(table)) return undefined;
  const others = tokens.filter(({ text }, at) => text === ";" && !words.slice(Math.max(0, at - 2), at).includes("end"));
  if (others.length > 1) return undefined;
  return tokens.slice(insert).map((token) => (token.kind === "string" ? contentOf(token) : token.text));
}
