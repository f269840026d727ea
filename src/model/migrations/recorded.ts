import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { UserError } from "../../errors";
import { literal } from "../../postgres/quote";
import { checksum } from "../cache";
import { stepsOf } from "../load/steps";
import type { Loader } from "../loader";
import type { Recipe } from "../source";
import { parseScript } from "../sql/script";
import type { Statement } from "../sql/statement";
import { tokensOf } from "../sql/tokens";
import { bodyOf, findAll } from "../sql/tree";
import { isCatalogQuery } from "./effects";
import type { MigrationFacts } from "./facts";
import { needsOwnTransaction, outlineOf } from "./outline";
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
    loader.note(`Lockstep cannot run these migrations: ${error.message}`);
    return;
  }
  loader.attach({ tool: "knex", migrations, programs: [] });
}

/** What some of the recorded migrations build. */
export function recipeOfRecorded(migrations: readonly MigrationFacts[], root: string): Recipe {
  const texts = migrations.map(({ recording, file }) => ({ text: recording?.sql ?? "", file }));
  return {
    label: "Recorded migrations",
    inputs: [],
    key: texts,
    async load(loader) {
      const scripts = await Promise.all(texts.map((text) => parseScript(text, root)));
      await loader.run(scripts, { order: "written", generated: true });
    },
  };
}

async function factsOf(
  { file, refusesTransaction, queries }: RecordedMigration,
  root: string,
): Promise<MigrationFacts> {
  const sql = queries.map(withValues).join("\n;\n");
  const script = await parseScript({ text: sql, file }, root);
  // The recording's lines are not those of the file.
  const statements = stepsOf(script.statements).map(({ statement }) => ({ ...statement, line: 1 }));
  // Times and random ids differ in each recording, so a program is known by its own text.
  const digest = checksum(readFileSync(file, "utf8").replace(/\s+/g, " "));
  const name = basename(file);
  return {
    ...outlineOf(digest, statements),
    name,
    row: { name },
    file,
    refusesTransaction: refusesTransaction || statements.some(needsOwnTransaction),
    recording: { sql, readsRows: statements.some(readsRows) },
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
  const isQuery = select && !select.intoClause && findAll(tree, "RangeVar").length > 0 && !isCatalogQuery(tree);
  return Boolean(isQuery || change?.returningClause);
}
