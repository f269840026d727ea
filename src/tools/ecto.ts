import type { Tool } from "../model/migrations/tool";
import { byVersion } from "../model/migrations/versions";
import type { Configurable } from "./configuration";

const MIGRATION = /(?:^|\/)(?<name>(?<version>\d+)_[^/]*)\.exs$/;

/** Its model is priv/repo/structure.sql. Its migrations are not run. */
export const ecto: Tool & Configurable = {
  name: "ecto",
  label: "Ecto",
  history: {
    table: "schema_migrations",
    columns: "version bigint NOT NULL PRIMARY KEY, inserted_at timestamp(0)",
    key: ["version"],
    filler: () => ({ inserted_at: "now()" }),
  },
  recognises: (folder) => folder.matching(MIGRATION).length > 0,
  list: (folder) => byVersion(folder.matching(MIGRATION)),
  entry: ({ version }) => ({ row: { version } }),

  databasesOf: async (project) =>
    project.nearest(["config/dev.exs"]) ? (await import("./ecto-settings")).databasesOf(project) : [],
};
