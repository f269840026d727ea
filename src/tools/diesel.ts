import { dirname, resolve } from "node:path";
import { compareText, type Folder, type MigrationFile } from "../model/migrations/folder";
import type { SqlTool } from "../model/migrations/tool";
import { nextVersion } from "../model/migrations/versions";
import type { Configurable } from "./configuration";
import { valuesOf } from "./formats";

const UP = /^(?<name>(?<version>[^_/]*)[^/]*)\/up\.sql$/;
/** A migration in Rust, as barrel has them. */
const PROGRAM = /^(?<name>(?<version>\d[^_/]*)[^/]*)\/mod\.rs$/;

const inOrder = (folder: Folder, pattern: RegExp): MigrationFile[] =>
  folder
    .matching(pattern)
    .map((migration) => ({ ...migration, version: migration.version.replaceAll("-", "") }))
    .sort((a, b) => compareText(a.version, b.version));

export const diesel: SqlTool & Configurable = {
  name: "diesel",
  label: "diesel",
  history: {
    table: "__diesel_schema_migrations",
    columns: "version varchar(50) PRIMARY KEY NOT NULL, run_on timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP",
    key: ["version"],
  },
  recognises: (folder) => folder.files.some((file) => UP.test(file) && /^\d/.test(file)),
  list: (folder) => inOrder(folder, UP),
  programs: (folder) => inOrder(folder, PROGRAM).filter(({ name }) => !folder.has(`${name}/up.sql`)),
  entry: ({ version }) => ({ row: { version } }),
  downFile: ({ name }) => `${name}/down.sql`,
  settingsFiles: ({ name }, folder) => [`${name}/metadata.toml`].filter((file) => folder.has(file)),
  refusesTransaction: (text) => /^\s*run_in_transaction\s*=\s*false/m.test(text),
  draft: (draft) => {
    const version = nextVersion(draft).replace(/^(\d{4})(\d\d)(\d\d)(\d{6})$/, "$1-$2-$3-$4");
    return { [`${version}_${draft.title}/up.sql`]: draft.up, [`${version}_${draft.title}/down.sql`]: draft.down };
  },

  async folders(project) {
    const variable = project.variables.get("MIGRATION_DIRECTORY");
    if (variable) return [resolve(project.root, variable)];
    const found = project.nearest(["diesel.toml"]);
    const named = found && (await valuesOf(found))["migrations_directory.dir"];
    return found && named ? [resolve(dirname(found.file), named)] : [];
  },
};
