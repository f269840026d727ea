import { sectionsOf } from "../model/migrations/sections";
import type { MigrationFile, SqlTool } from "../model/migrations/tool";
import { nextVersion } from "../model/migrations/versions";
import { qualified } from "../postgres/quote";
import { commandLineOf } from "./command-line";
import { fromVariable, type Configurable } from "./configuration";

const MARKERS = { up: /^\s*--[\s-]*up\s+migration/im, down: /^\s*--[\s-]*down\s+migration/im };
const SQL = /^(?<name>(?<version>\d+)(?!\d)[^/]*?)(?:\.up|(?<!\.down))\.sql$/;

/** Seventeen digits are a date, which the tool sorts among the milliseconds of its other names. */
function timeOf({ version }: MigrationFile): number {
  const date = version.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d{3})$/, "$1-$2-$3T$4:$5:$6.$7Z");
  return date === version ? Number(version) : Date.parse(date);
}

const inOrder = (a: MigrationFile, b: MigrationFile): number =>
  timeOf(a) - timeOf(b) || a.path.localeCompare(b.path, undefined, { numeric: true, ignorePunctuation: true });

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
  list: (folder) => folder.matching(SQL).sort(inOrder),
  programs: (folder) => folder.matching(/^(?<name>(?<version>\d+)[^/]*(?<!\.d))\.[cm]?[jt]s$/),
  entry: ({ name }) => ({ row: { name } }),
  sections(text) {
    // What comes before the first marker does not run.
    const [up, down] = [text.search(MARKERS.up), text.search(MARKERS.down)];
    const start = Math.max(0, down < 0 ? up : Math.min(up, down));
    return sectionsOf(text.slice(0, start).replace(/.+/g, "") + text.slice(start), MARKERS);
  },
  downFile: ({ name }) => `${name}.down.sql`,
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
