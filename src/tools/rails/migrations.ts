import type { HistoryFormat, Tool } from "../../model/migrations/tool";
import { byVersion, withoutPadding } from "../../model/migrations/versions";

const MIGRATION = /(?:^|\/)(?<name>(?<version>\d+)_[^/]*)\.rb$/;

export const HISTORY: HistoryFormat = {
  table: "schema_migrations",
  columns: "version varchar NOT NULL PRIMARY KEY",
  key: ["version"],
  isAtomic: true,
  companions: ["ar_internal_metadata"],
};

export const migrations: Tool = {
  name: "rails",
  label: "Rails",
  history: HISTORY,
  recognises: (folder) => folder.files.some((file) => MIGRATION.test(file)),
  list: (folder) => byVersion(folder.matching(MIGRATION)),
  entry: ({ version }) => ({ row: { version: withoutPadding(version) } }),
};
