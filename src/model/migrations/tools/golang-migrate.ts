import type { SqlTool } from "../tool";
import { byVersion, compareVersions, nextVersion, withoutPadding } from "../versions";

const UP = /^(?<name>(?<version>\d+)_[^/]*)\.up\.\w*sql$/;

export const golangMigrate: SqlTool = {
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
  recognises: (folder) => folder.files.some((file) => UP.test(file)),
  list: (folder) => byVersion(folder.matching(UP)),
  entry: ({ version }) => ({ row: { version: withoutPadding(version) } }),
  downFile: ({ path }) => path.replace(/\.up(\.\w*sql)$/, ".down$1"),
  draft: (draft) => {
    const name = `${nextVersion(draft)}_${draft.title}`;
    return { [`${name}.up.sql`]: draft.up, [`${name}.down.sql`]: draft.down };
  },
};
