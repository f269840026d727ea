import type { SqlTool } from "../model/migrations/tool";
import { byVersion, compareVersions, nextVersion, withoutPadding } from "../model/migrations/versions";
import { portablePath } from "../paths";
import { ident } from "../postgres/quote";
import { commandLineOf } from "./command-line";
import type { Configurable } from "./configuration";

const UP = /^(?<name>(?<version>\d+)_[^/]*)\.up\.\w+$/;

export const golangMigrate: SqlTool & Configurable = {
  name: "golang-migrate",
  label: "golang-migrate",
  history: {
    table: "schema_migrations",
    columns: "version bigint NOT NULL PRIMARY KEY, dirty boolean NOT NULL",
    key: ["version"],
    onlyNewest: true,
    filler: () => ({ dirty: "false" }),
    stateOf: (row) => (row.dirty === "true" ? "failed" : "applied"),
    covers: (row, migration) => compareVersions(migration.version ?? "", row.version ?? "") < 0,
  },
  // It takes any ending, and serves databases that have no SQL too.
  recognises: (folder) => folder.files.some((file) => UP.test(file) && file.endsWith("sql")),
  list: (folder) => byVersion(folder.matching(UP)),
  entry: ({ version }) => ({ row: { version: withoutPadding(version) } }),
  downFile: ({ path }) => path.replace(/\.up(\.\w+)$/, ".down$1"),
  draft: (draft) => {
    const name = `${nextVersion(draft)}_${draft.title}`;
    return { [`${name}.up.sql`]: draft.up, [`${name}.down.sql`]: draft.down };
  },

  async configure(_path, project) {
    const { variables, root } = project;
    const { written, option, file = root } = commandLineOf(project, "migrate");
    const url = written("-database", "--database");
    // Its table is a parameter of the database's URL.
    const texts = [option("-database", "--database"), ...variables.names().map((name) => variables.raw(name))];
    const parameters = texts
      .map((text = "") => new URLSearchParams(text.split("?")[1]))
      .find((each) => each.has("x-migrations-table"));
    const table = parameters?.get("x-migrations-table") || undefined;
    const isQuoted = /^(1|t|true)$/i.test(parameters?.get("x-migrations-table-quoted") ?? "");
    return {
      databases: url ? [{ url, origin: portablePath(root, file), isDefault: true }] : [],
      historyTable: isQuoted ? table : table && ident(table),
    };
  },

  folders: async (project) => commandLineOf(project, "migrate").folders("-path", "--path"),
};
