import { UserError } from "../../errors";
import { compareText, type Folder, type MigrationFile } from "../../model/migrations/folder";
import type { RowState, SqlTool } from "../../model/migrations/tool";
import type { Row } from "../../model/migrations/row";
import { nextVersion } from "../../model/migrations/versions";
import { decodeSql } from "../../model/sql/text";
import { roughTextOf } from "../../text";
import type { Configurable } from "../configuration";
import { checksIn, directiveIn, sections } from "./files";
import { configure, REVISIONS } from "./settings";

const SUMS = "atlas.sum";
const FILE = /^(?<name>(?<version>[^_/]+)(?:_[^/]*)?)\.sql$/;
/** Bits of a revision's type. */
const BASELINE = 1;
const RESOLVED = 4;
/** Enough of a file for the comments that begin it. */
const HEADER_BYTES = 4096;

export const atlas: SqlTool & Configurable = {
  name: "atlas",
  label: "Atlas",
  history: {
    schema: REVISIONS,
    table: REVISIONS,
    schemaAmong,
    columns: `version varchar PRIMARY KEY, description varchar NOT NULL, type bigint NOT NULL DEFAULT 2,
      applied bigint NOT NULL DEFAULT 0, total bigint NOT NULL DEFAULT 0, executed_at timestamptz NOT NULL,
      execution_time bigint NOT NULL, error text, error_stmt text, hash varchar NOT NULL, partial_hashes jsonb,
      operator_version varchar NOT NULL`,
    key: ["version"],
    filler: () => ({ executed_at: "now()", execution_time: "0", operator_version: "'Lockstep'" }),
    stateOf,
    baselineRow: (version) => ({ version, type: String(BASELINE) }),
    covers: (row, { version }) => hasType(row, BASELINE) && compareText(version ?? "", row.version ?? "") <= 0,
  },
  // Atlas also keeps sums for the folders of other tools, which run those themselves.
  recognises: (folder) =>
    folder.has(SUMS) &&
    !folder.files.some((file) => /\.up\.sql$|^V\d/.test(file)) &&
    !folder.isMarked(/^--\s*(\+goose|migrate:up)/m),
  configure,
  listsByHistory: (folder) => checkpointsIn(folder).length > 0,
  list,
  spared(folder) {
    const listed = new Set(list(folder).map(({ path }) => path));
    return folder.matching(FILE).filter(({ path }) => !listed.has(path));
  },
  sections,
  isCheckpoint,
  around: ({ path }, folder) => {
    const file = folder.absolute(path);
    return { checks: checksIn(decodeSql(folder.bytes(path), file), file) };
  },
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

function isCheckpoint(text: string): boolean {
  return directiveIn(text, "checkpoint") !== undefined;
}

function checkpointsIn(folder: Folder): MigrationFile[] {
  const header = (path: string): string => roughTextOf(folder.bytes(path).subarray(0, HEADER_BYTES));
  return folder.matching(FILE).filter(({ path }) => isCheckpoint(header(path)));
}

/**
 * A checkpoint is the schema of all the files before it. Atlas runs the last one on a database with no history, in their
 * place. Any other database began with the one that it has recorded, or with the first file.
 */
function list(folder: Folder): MigrationFile[] {
  const files = folder.matching(FILE);
  const checkpoints = checkpointsIn(folder);
  const recorded = folder.reader?.recorded;
  // In another commit's folder, any of them may be what has run.
  if (!recorded || checkpoints.length === 0) return files;
  const versions = recorded.flatMap((row) => (stateOf(row) === "applied" ? (row.version ?? []) : []));
  const [oldest] = versions.sort(compareText);
  const checkpoint = oldest === undefined ? checkpoints.at(-1) : checkpoints.find(({ version }) => version === oldest);
  const start = checkpoint ? files.findIndex(({ path }) => path === checkpoint.path) : 0;
  return files.slice(start).filter(({ path }, at) => at === 0 || !checkpoints.some((each) => each.path === path));
}

const hasType = ({ type }: Row, bit: number): boolean => (Number(type) & bit) !== 0;

function stateOf(row: Row): RowState {
  // Atlas keeps rows of its own there, whose versions begin with a dot.
  if (row.version?.startsWith(".")) return "foreign";
  return hasType(row, RESOLVED) || (row.applied === row.total && !row.error) ? "applied" : "failed";
}

/** A URL with a search_path has the history in that schema. Atlas may be given another URL than Lockstep is. */
function schemaAmong(schemas: readonly string[], home: string | undefined): string {
  if (home !== undefined) {
    return schemas.includes(REVISIONS) && !schemas.includes(home) ? REVISIONS : home;
  }
  // One in any other schema is that of another project.
  if (!schemas.includes("public")) return REVISIONS;
  if (!schemas.includes(REVISIONS)) return "public";
  throw new UserError("settings", `The schemas public and ${REVISIONS} each have a table ${REVISIONS}.`, {
    cure: `Name the one that Atlas uses as model.migrations.table in lockstep.json, or add its search_path to the URL.`,
  });
}
