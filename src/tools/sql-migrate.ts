import { dirname, resolve } from "node:path";
import { fromFirstMarker, sectionsOf } from "../model/migrations/sections";
import type { SqlTool } from "../model/migrations/tool";
import { byVersion, nextVersion } from "../model/migrations/versions";
import { nextToken } from "../model/sql/tokens";
import { ident, qualified } from "../postgres/quote";
import { Unknown } from "../unknown";
import { refusedTarget } from "./calls";
import { commandLineOf } from "./command-line";
import type { Configurable, ProjectFiles } from "./configuration";
import { databasesIn } from "./databases";
import { valuesOf, type Values } from "./formats";
import { malformedMigration } from "./refusals";

interface Environment {
  readonly file: string;
  readonly values: Values;
  /** Of the keys of the environment in use. */
  readonly prefix: string;
}

const COMMENT_LINE = /\n-- .*(?=\n)/g;
const MARKERS = { up: /^-- \+migrate\s+Up\b/m, down: /^-- \+migrate\s+Down\b/m, end: /^-- \+migrate\s+StatementEnd\b/ };

const section = (direction: string, sql: string): string =>
  `-- +migrate ${direction}\n-- +migrate StatementBegin\n${sql}-- +migrate StatementEnd\n`;

export const sqlMigrate: SqlTool & Configurable = {
  name: "sql-migrate",
  label: "sql-migrate",
  history: {
    table: "gorp_migrations",
    columns: "id text NOT NULL PRIMARY KEY, applied_at timestamp with time zone",
    key: ["id"],
    filler: () => ({ applied_at: "now()" }),
  },
  recognises: (folder) => folder.isMarked(MARKERS.up),
  list: (folder) => [
    ...byVersion(folder.matching(/^(?<name>(?<version>\d+)[^/]*)\.sql$/)),
    ...folder.matching(/^(?<name>[^\d/][^/]*)\.sql$/),
  ],
  entry: ({ path }) => ({ row: { id: path } }),
  sections(text, file) {
    if (!MARKERS.up.test(text) && !MARKERS.down.test(text))
      throw malformedMigration(sqlMigrate.label, 'it has no line "-- +migrate Up"', file, 1);
    const { up, down = "" } = sectionsOf(fromFirstMarker(text, MARKERS), MARKERS);
    return { up: withoutCommentsInStrings(up), down: withoutCommentsInStrings(down) };
  },
  refusesTransaction: (text) => /^-- \+migrate\s+Up\b.*\bnotransaction\b/m.test(text),
  draft: (draft) => ({
    [`${nextVersion(draft)}-${draft.title}.sql`]: `${section("Up", draft.up)}\n${section("Down", draft.down)}`,
  }),

  async configure(path, project) {
    const line = commandLineOf(project, "sql-migrate");
    const refusal = refusedTarget(line, sqlMigrate.label, ["-version", "--version"]);
    const environment = await environmentOf(project, path);
    if (environment === undefined) return { refusal };
    if (environment instanceof Unknown) return { databases: [environment], historyTable: environment };
    const { file, values, prefix } = environment;
    const schema = values[`${prefix}schema`];
    const table = values[`${prefix}table`] ?? "gorp_migrations";
    return {
      variables: line.project.variables,
      databases: line.unknownVariables
        ? [line.unknownVariables]
        : databasesIn(project, file, values, { prefix, urls: ["datasource"] }),
      historyTable: schema ? qualified(schema, table) : ident(table),
      sharesHistory: /^(true|yes|y|on)$/i.test(values[`${prefix}ignoreunknown`] ?? ""),
      refusal,
    };
  },

  async folders(project) {
    const environment = await environmentOf(project, project.root);
    if (environment === undefined || environment instanceof Unknown) return [];
    const named = environment.values[`${environment.prefix}dir`];
    const { file = environment.file } = commandLineOf(project, "sql-migrate");
    return named ? [resolve(dirname(file), named)] : [];
  },
};

async function environmentOf(project: ProjectFiles, near: string): Promise<Environment | undefined | Unknown> {
  const line = commandLineOf(project, "sql-migrate");
  const named = line.value("-config", "--config");
  const environment = line.value("-env", "--env") ?? "development";
  if (named instanceof Unknown) return named;
  if (environment instanceof Unknown) return environment;
  const found = named ? project.nearest([named], dirname(line.file ?? near)) : project.nearest(["dbconfig.yml"], near);
  if (named && !found) return new Unknown(`sql-migrate is told to read ${named}, which does not exist.`, "Create it.");
  return found && { file: found.file, values: await valuesOf(found), prefix: `${environment}.` };
}

/**
 * sql-migrate drops each line that begins with "-- ", also from a function's body or a string. The line ends move to
 * after the string, so that later lines keep their numbers.
 */
function withoutCommentsInStrings(sql: string): string {
  let result = "";
  let copied = 0;
  for (let token = nextToken(sql, 0); token; token = nextToken(sql, token.end)) {
    const dropped = token.kind === "string" ? (token.text.match(COMMENT_LINE)?.length ?? 0) : 0;
    if (dropped === 0) continue;
    result += sql.slice(copied, token.start) + token.text.replace(COMMENT_LINE, "") + "\n".repeat(dropped);
    copied = token.end;
  }
  return result + sql.slice(copied);
}
