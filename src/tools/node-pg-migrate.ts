import { sectionsOf } from "../model/migrations/sections";
import type { SqlTool } from "../model/migrations/tool";
import { byVersion, nextVersion } from "../model/migrations/versions";
import { qualified } from "../postgres/quote";
import { commandLineOf } from "./command-line";
import { fromVariable, type Configurable } from "./configuration";

const MARKERS = { up: /^\s*--[\s-]*up\s+migration/im, down: /^\s*--[\s-]*down\s+migration/im };
const SQL = /^(?<name>(?<version>\d+)[_-][^/]*)\.sql$/;

export const nodePgMigrate: SqlTool & Configurable = {
  name: "node-pg-migrate",
  label: "node-pg-migrate",
  history: {
    table: "pgmigrations",
    columns: "id serial PRIMARY KEY, name varchar(255) NOT NULL, run_on timestamp NOT NULL",
    key: ["name"],
    // The tool wants its rows, by time and then by id, to be in the order of the files.
    filler: () => ({ run_on: "now()" }),
  },
  recognises: (folder) =>
    folder.matching(SQL).length > 0 &&
    (folder.isInPackage("package.json", /"(node-pg-migrate)"/g) ||
      (folder.isMarked(MARKERS.up) && folder.files.every((file) => /^\d{13}/.test(file)))),
  list: (folder) => byVersion(folder.matching(SQL)),
  programs: (folder) => folder.matching(/^(?<name>(?<version>\d+)[_-][^/]*(?<!\.d))\.[cm]?[jt]s$/),
  entry: ({ name }) => ({ row: { name } }),
  sections: (text) => sectionsOf(text, MARKERS),
  draft(draft) {
    const isByClock = draft.existing.every(
      ({ version }) => version.length === 13 && Number(version) < draft.now.getTime(),
    );
    const version = isByClock ? draft.now.getTime() : nextVersion(draft);
    return { [`${version}_${draft.title}.sql`]: `-- Up Migration\n${draft.up}\n-- Down Migration\n${draft.down}` };
  },

  async configure(_path, project) {
    const { option } = commandLineOf(project, "node-pg-migrate");
    const [schema, table = "pgmigrations"] = [option("-s", "--schema"), option("-t", "--migrations-table")];
    return {
      databases: [fromVariable(option("-d", "--database-url-var") ?? "DATABASE_URL")],
      historyTable: qualified(option("--migrations-schema") ?? schema ?? "public", table),
      schema,
    };
  },

  folders: async (project) => commandLineOf(project, "node-pg-migrate").folders("-m", "--migrations-dir"),
};
