import { sectionsOf } from "../model/migrations/sections";
import type { SqlTool } from "../model/migrations/tool";
import { byVersion, nextVersion } from "../model/migrations/versions";
import { ident, qualified } from "../postgres/quote";
import { commandLineOf } from "./command-line";
import type { Configurable } from "./configuration";
import { databasesIn } from "./databases";
import { valuesOf } from "./formats";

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
  sections: (text) => sectionsOf(text, MARKERS),
  refusesTransaction: (text) => /^-- \+migrate\s+Up\b.*\bnotransaction\b/m.test(text),
  draft: (draft) => ({
    [`${nextVersion(draft)}-${draft.title}.sql`]: `${section("Up", draft.up)}\n${section("Down", draft.down)}`,
  }),

  async configure(path, project) {
    const found = project.nearest(["dbconfig.yml"], path);
    if (!found) return {};
    const values = await valuesOf(found);
    const prefix = `${commandLineOf(project, "sql-migrate").option("-env", "--env") ?? "development"}.`;
    const [schema, table = "gorp_migrations"] = [values[`${prefix}schema`], values[`${prefix}table`]];
    return {
      databases: databasesIn(project, found.file, values, { prefix, urls: ["datasource"] }),
      historyTable: schema ? qualified(schema, table) : ident(table),
    };
  },
};
