import { basename } from "node:path";
import { UserError } from "../../errors";
import { literal } from "../../postgres/quote";
import { stepsOf } from "../load/steps";
import type { Loader } from "../loader";
import { parseScript } from "../sql/script";
import type { Statement } from "../sql/statement";
import { tokensOf } from "../sql/tokens";
import { bodyOf, findAll } from "../sql/tree";
import { contentsOf } from "./contents";
import type { MigrationFacts } from "./facts";
import type { Migration } from "./read";
import type { RecordedMigration, RecordedQuery } from "./recorder";

/** Makes the migrations that Knex ran in the scratch database known, by the SQL that they sent. */
export async function attachRecorded(
  loader: Loader,
  recorded: readonly RecordedMigration[],
  root: string,
): Promise<void> {
  if (recorded.length === 0) return;
  const migrations: MigrationFacts[] = [];
  try {
    for (const migration of recorded) migrations.push(await factsOf(migration, root));
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    loader.note(`Lockstep cannot run the data statements of these migrations: ${error.message}`);
    return;
  }
  loader.attach({ tool: "knex", migrations, programs: [] });
}

export async function readRecorded(facts: MigrationFacts, root: string): Promise<Migration> {
  const script = await parseScript({ text: facts.recording?.sql ?? "", file: facts.file }, root);
  // The recording's lines are not those of the file.
  const statements = script.statements.map((statement) => ({ ...statement, line: 1, column: 1 }));
  return { script: { ...script, statements }, facts };
}

async function factsOf(
  { file, refusesTransaction, queries }: RecordedMigration,
  root: string,
): Promise<MigrationFacts> {
  const sql = queries.map(withValues).join("\n;\n");
  const { statements } = await parseScript({ text: sql, file }, root);
  const steps = stepsOf(statements);
  // Times and random ids differ in each recording, so the values are no part of what a statement is known by.
  const contents = contentsOf(steps, { ignoresStrings: true });
  const readsRowsAt = steps.findIndex(({ statement }) => readsRows(statement));
  const name = basename(file);
  return {
    ...contents,
    name,
    row: { name },
    file,
    refusesTransaction: refusesTransaction || contents.refusesTransaction,
    data: contents.data
      .filter(({ index, kind }) => kind !== "program" || !isCatalogQuery(steps[index]?.statement))
      .map((statement) => ({ ...statement, line: 1 })),
    recording: { sql, readsRowsAt: readsRowsAt < 0 ? undefined : readsRowsAt },
  };
}

function withValues({ sql, values }: RecordedQuery): string {
  const tokens = tokensOf(sql);
  return tokens.reduceRight((text, token, index) => {
    const number = tokens[index + 1];
    const value = token.text === "$" && number?.start === token.end ? values[Number(number.text) - 1] : undefined;
    return value === undefined ? text : text.slice(0, token.start) + literal(value) + text.slice(number?.end);
  }, sql);
}

/** Whether the program gets rows back, so that what it does next may depend on which database it runs in. */
function readsRows(statement: Statement): boolean {
  const { tree } = statement;
  const change = bodyOf(tree, "InsertStmt") ?? bodyOf(tree, "UpdateStmt") ?? bodyOf(tree, "DeleteStmt");
  const select = bodyOf(tree, "SelectStmt");
  const isQuery = select && !select.intoClause && findAll(tree, "RangeVar").length > 0 && !isCatalogQuery(statement);
  return Boolean(isQuery || change?.returningClause);
}

/** `hasTable` and `hasColumn` ask the catalog. */
function isCatalogQuery(statement: Statement | undefined): boolean {
  const tables = bodyOf(statement?.tree, "SelectStmt") ? findAll(statement?.tree, "RangeVar") : [];
  const isCatalog = (name = ""): boolean => /^(pg_|information_schema$)/.test(name);
  return tables.length > 0 && tables.every(({ schemaname, relname }) => isCatalog(schemaname) || isCatalog(relname));
}
