import type { Folder } from "../model/migrations/folder";
import type { MigrationFile, SqlTool } from "../model/migrations/tool";
import { nextVersion } from "../model/migrations/versions";

const SUMS = "atlas.sum";
const FILE = /^(?<name>(?<version>[^_/]+)(?:_[^/]*)?)\.sql$/;

/** A checkpoint is the schema of all the files before it. Atlas runs one only on an empty database, in their place. */
const repeatsOthers = (folder: Folder, { path }: MigrationFile, index: number): boolean =>
  index > 0 && /^--\s*atlas:checkpoint\b/m.test(folder.text(path));

export const atlas: SqlTool = {
  name: "atlas",
  label: "Atlas",
  history: {
    schema: "atlas_schema_revisions",
    table: "atlas_schema_revisions",
    columns: `version varchar PRIMARY KEY, description varchar NOT NULL, type bigint NOT NULL DEFAULT 2,
      applied bigint NOT NULL DEFAULT 0, total bigint NOT NULL DEFAULT 0, executed_at timestamptz NOT NULL,
      execution_time bigint NOT NULL, error text, error_stmt text, hash varchar NOT NULL, partial_hashes jsonb,
      operator_version varchar NOT NULL`,
    key: ["version"],
    filler: () => ({ executed_at: "now()", execution_time: "0", operator_version: "'Lockstep'" }),
    // Atlas keeps rows of its own there, whose versions begin with a dot.
    stateOf: ({ version, applied, total }) =>
      version?.startsWith(".") ? "foreign" : applied === total ? "applied" : "failed",
  },
  // Atlas also keeps sums for the folders of other tools, which run those themselves.
  recognises: (folder) =>
    folder.has(SUMS) &&
    !folder.files.some((file) => /\.up\.sql$|^V\d/.test(file)) &&
    !folder.isMarked(/^--\s*(\+goose|migrate:up)/m),
  list: (folder) => folder.matching(FILE).filter((file, index) => !repeatsOthers(folder, file, index)),
  spared: (folder) => folder.matching(FILE).filter((file, index) => repeatsOthers(folder, file, index)),
  entry({ name, version, path }, folder) {
    const line = folder
      .text(SUMS)
      .split(/\r?\n/)
      .find((each) => each.startsWith(`${path} h1:`));
    return { row: { version, description: name.slice(version.length + 1), hash: line?.slice(path.length + 4) ?? "" } };
  },
  refusesTransaction: (text) => /^--\s*atlas:txmode\s+none/m.test(text),
  generator: { command: "atlas migrate diff", isUsed: () => true },
  draft: (draft) => ({ [`${nextVersion(draft)}_${draft.title}.sql`]: draft.up }),
};
