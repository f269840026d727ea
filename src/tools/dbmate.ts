import { resolve } from "node:path";
import { sectionsOf } from "../model/migrations/sections";
import type { SqlTool } from "../model/migrations/tool";
import { nextVersion } from "../model/migrations/versions";
import { portablePath } from "../paths";
import { commandLineOf } from "./command-line";
import { fromVariable, type Configurable } from "./configuration";

const MARKERS = { up: /^--\s*migrate:up\b/m, down: /^--\s*migrate:down\b/m };

export const dbmate: SqlTool & Configurable = {
  name: "dbmate",
  label: "dbmate",
  history: { table: "schema_migrations", columns: "version varchar PRIMARY KEY", key: ["version"] },
  recognises: (folder) => folder.isMarked(MARKERS.up),
  // dbmate sorts by file name, so 10_ comes before 9_.
  list: (folder) => folder.matching(/^(?<name>(?<version>\d+)[^/]*)\.sql$/),
  spared: (folder) => folder.seedFolders().filter(dbmate.recognises).flatMap(dbmate.list),
  entry: ({ version }) => ({ row: { version } }),
  sections: (text) => sectionsOf(text, MARKERS),
  refusesTransaction: (text) => /^--\s*migrate:up\b.*\btransaction:false\b/m.test(text),
  draft: (draft) => ({
    [`${nextVersion(draft)}_${draft.title}.sql`]: `-- migrate:up\n${draft.up}\n-- migrate:down\n${draft.down}`,
  }),

  async configure(_path, project) {
    const { option, written, file = project.root } = commandLineOf(project, "dbmate");
    const url = written("-u", "--url");
    return {
      databases: [
        url ? { url, origin: portablePath(project.root, file) } : fromVariable(option("-e", "--env") ?? "DATABASE_URL"),
      ],
      historyTable: option("--migrations-table") ?? project.variables.get("DBMATE_MIGRATIONS_TABLE"),
    };
  },

  async folders(project) {
    const named = project.variables.get("DBMATE_MIGRATIONS_DIR");
    const given = commandLineOf(project, "dbmate").folders("-d", "--migrations-dir");
    return given.length === 0 && named ? [resolve(project.root, named)] : given;
  },
};
