import { sectionsOf } from "../sections";
import type { SqlTool } from "../tool";
import { byVersion, nextVersion } from "../versions";

const MARKERS = { up: /^-- \+migrate\s+Up\b/m, down: /^-- \+migrate\s+Down\b/m, end: /^-- \+migrate\s+StatementEnd\b/ };

const section = (direction: string, sql: string): string =>
  `-- +migrate ${direction}\n-- +migrate StatementBegin\n${sql}-- +migrate StatementEnd\n`;

export const sqlMigrate: SqlTool = {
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
};
