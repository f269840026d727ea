import { compareText } from "../model/migrations/folder";
import type { SqlTool } from "../model/migrations/tool";
import { nextVersion } from "../model/migrations/versions";

const UP = /^(?<name>(?<version>[^_/]*)[^/]*)\/up\.sql$/;

export const diesel: SqlTool = {
  name: "diesel",
  label: "diesel",
  history: {
    table: "__diesel_schema_migrations",
    columns: "version varchar(50) PRIMARY KEY NOT NULL, run_on timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP",
    key: ["version"],
  },
  recognises: (folder) => folder.files.some((file) => UP.test(file) && /^\d/.test(file)),
  list: (folder) =>
    folder
      .matching(UP)
      .map((migration) => ({ ...migration, version: migration.version.replaceAll("-", "") }))
      .sort((a, b) => compareText(a.version, b.version)),
  entry: ({ version }) => ({ row: { version } }),
  downFile: ({ name }) => `${name}/down.sql`,
  settingsFiles: ({ name }, folder) => [`${name}/metadata.toml`].filter((file) => folder.has(file)),
  refusesTransaction: (text) => /^\s*run_in_transaction\s*=\s*false/m.test(text),
  draft: (draft) => {
    const version = nextVersion(draft).replace(/^(\d{4})(\d\d)(\d\d)(\d{6})$/, "$1-$2-$3-$4");
    return { [`${version}_${draft.title}/up.sql`]: draft.up, [`${version}_${draft.title}/down.sql`]: draft.down };
  },
};
