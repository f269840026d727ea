// Cuts the script of all migrations into each one's SQL, at the rows that it adds to the history.
import { UserError } from "../../errors";
import type { Loader } from "../../model/loader";
import type { MigrationFacts } from "../../model/migrations/facts";
import { patternsOf, sameColumn } from "../../model/migrations/history-tables";
import { digestOfSql } from "../../model/migrations/summary";
import { factsOfRecording, recipeOfRecorded } from "../../model/migrations/recorded";
import { loadParser, treeOf } from "../../model/sql/parse";
import { split } from "../../model/sql/split";
import { tokensOf } from "../../model/sql/tokens";
import { bodiesOf, bodyOf, constantOf, tagOf } from "../../model/sql/tree";
import { qualified } from "../../postgres/quote";
import { stemOf } from "../programs";
import { migrations as tool, SNAKE_CASE } from "./migrations";
import type { Scripts } from "./scripts";
import type { Application } from "./projects";

export async function loadMigrations(
  loader: Loader,
  all: readonly Scripts[],
  { inputs, project }: Application,
  root: string,
): Promise<void> {
  await loadParser();
  const migrations: MigrationFacts[] = [];
  const tables = new Set<string>();
  let isSnakeCase = false;
  let pieces: string[] = [];
  for (const text of all.flatMap(({ migrations }) => statementsIn(migrations))) {
    const tree = treeOf(text);
    const { relation, cols, selectStmt } = bodyOf(tree, "InsertStmt") ?? {};
    const columns = [
      ...bodiesOf(cols, "ResTarget").map(({ name }) => name),
      ...bodiesOf(bodyOf(tree, "CreateStmt")?.tableElts, "ColumnDef").map(({ colname }) => colname),
    ];
    const isHistory =
      columns.length === 2 &&
      sameColumn(columns[0] ?? "", "MigrationId") &&
      sameColumn(columns[1] ?? "", "ProductVersion");
    if (!isHistory && tagOf(tree) !== "TransactionStmt") pieces.push(text);
    if (!isHistory || !relation) continue;
    const [name = "", version = ""] =
      bodiesOf(bodyOf(selectStmt, "SelectStmt")?.valuesLists, "List")[0]?.items?.map(constantOf) ?? [];
    const row = { [columns[0] ?? ""]: name, [columns[1] ?? ""]: version };
    const sql = pieces.map((piece) => `${piece}\n;\n`).join("");
    const file = inputs.find((input) => stemOf(input) === name) ?? project;
    migrations.push(await factsOfRecording({ name, file, digest: digestOfSql(sql), row }, { sql }, root));
    tables.add(qualified(relation.schemaname ?? loader.facts.homeSchema, relation.relname ?? ""));
    loader.ignore.push(...patternsOf(relation.relname ?? ""));
    [pieces, isSnakeCase] = [[], columns[0] !== "MigrationId"];
  }
  if (tables.size > 1) {
    throw new UserError(
      "ambiguous",
      `The contexts keep their histories in several tables: ${[...tables].join(", ")}.`,
      {
        cure: 'Name the folder of one context\'s migrations as "model" in lockstep.json.',
      },
    );
  }
  await recipeOfRecorded(migrations, root).load(loader);
  [loader.historyTable] = tables;
  const others = (await tool.othersIn?.(root))?.filter(
    ({ MigrationId }) => !migrations.some(({ name }) => name === MigrationId),
  );
  loader.attach({
    tool: isSnakeCase ? SNAKE_CASE.name : tool.name,
    migrations,
    programs: others?.map(({ MigrationId = null }) => ({ MigrationId, migration_id: MigrationId })) ?? [],
  });
}

/** EF puts an empty line between commands, and no semicolon after the text of `migrationBuilder.Sql`. */
export function statementsIn(script: string): string[] {
  return [...split({ text: script, file: "" })].flatMap(({ statement }) => apart(statement.text));
}

function apart(text: string): string[] {
  if (treeOf(text)) return [text];
  const tokens = tokensOf(text);
  const breaks = tokens.filter(({ start }, at) => at > 0 && /\n\s*\n/.test(text.slice(tokens[at - 1]?.end, start)));
  for (const { start } of breaks.toReversed()) {
    const rest = treeOf(text.slice(0, start)) ? apart(text.slice(start)) : [];
    if (rest.length > 0 && rest.every((each) => treeOf(each))) return [text.slice(0, start).trim(), ...rest];
  }
  return [text];
}
