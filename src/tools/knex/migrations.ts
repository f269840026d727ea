import type { HistoryFormat, Tool } from "../../model/migrations/tool";

const MIGRATION = /^(?<name>(?<version>\d*)[^/]*(?<!\.d)\.(?:[cm]?js|ts))$/;

export const HISTORY: HistoryFormat = {
  table: "knex_migrations",
  columns: "id serial PRIMARY KEY, name varchar(255), batch integer, migration_time timestamptz",
  key: ["name"],
  isAtomic: true,
  // The rows of one sync are one batch, which `knex migrate:rollback` takes back together.
  filler: (table) => ({ batch: `(SELECT coalesce(max(batch), 0) + 1 FROM ${table})`, migration_time: "now()" }),
  companions: ["knex_migrations_lock"],
};

export const migrations: Tool = {
  name: "knex",
  label: "Knex",
  history: HISTORY,
  recognises: (folder) => folder.matching(MIGRATION).some(({ path }) => /\bknex\b/i.test(folder.text(path))),
  list: (folder) => folder.matching(MIGRATION),
  entry: ({ name }) => ({ row: { name } }),
};
