// The migration tools whose rules Lockstep does not follow, and whose history it does not keep.
import { UserError } from "../../errors";
import { lineAt } from "./sections";

interface OtherTool {
  readonly label: string;
  /** A line that only this tool's files have. */
  readonly mark?: RegExp;
  /** The name of a file or folder that only this tool has near its migrations. */
  readonly neighbour?: RegExp;
  /** The table that says what has run, as `name` or `schema.name`. */
  readonly history?: string;
  /** Its other bookkeeping tables. */
  readonly companions?: readonly string[];
  /** A schema that holds nothing but its bookkeeping. */
  readonly schema?: string;
}

const OTHER_TOOLS: readonly OtherTool[] = [
  {
    label: "Liquibase",
    mark: /^--[ \t]*liquibase formatted/im,
    neighbour: /^(liquibase\.properties|db\.changelog.*\.(xml|ya?ml|json))$/,
    history: "databasechangelog",
    companions: ["databasechangeloglock", "databasechangeloghistory"],
  },
  {
    label: "grate",
    neighbour: /^(runAfterCreateDatabase|runBeforeUp|runFirstAfterUp|runAfterOtherAnyTimeScripts)$/i,
    history: "ScriptsRun",
    companions: ["ScriptsRunErrors"],
    schema: "grate",
  },
  { label: "DbUp", history: "schemaversions" },
  { label: "FluentMigrator", history: "VersionInfo" },
  { label: "MyBatis Migrations", mark: /^--[ \t]*\/\/[ \t]*@UNDO/im },
  {
    label: "Play's evolutions",
    mark: /^(?:#|--).*!(?:Ups|Downs)\b/m,
    history: "play_evolutions",
    companions: ["play_evolutions_lock"],
  },
  { label: "tern", mark: /^--+[ \t]*create above \/ drop below/im, neighbour: /^tern\.conf$/ },
  {
    label: "yoyo",
    neighbour: /^yoyo\.ini$/,
    history: "_yoyo_migration",
    companions: ["_yoyo_log", "_yoyo_version", "yoyo_lock"],
  },
  { label: "shmig", neighbour: /^shmig\.conf$/, history: "shmig_version" },
  { label: "Sqitch", mark: /^-- (?:Deploy|Revert) \S+ (?:to|from) pg\b/m, history: "sqitch.changes", schema: "sqitch" },
  {
    label: "graphile-migrate",
    mark: /^--! Hash: sha1:/m,
    history: "graphile_migrate.migrations",
    schema: "graphile_migrate",
  },
  { label: "Kysely", history: "kysely_migration", companions: ["kysely_migration_lock"] },
  { label: "MikroORM", history: "mikro_orm_migrations" },
  { label: "Doctrine", history: "doctrine_migration_versions" },
  { label: "Phinx", history: "phinxlog" },
  { label: "refinery", history: "refinery_schema_history" },
  { label: "SeaORM", history: "seaql_migrations" },
  { label: "Ragtime", history: "ragtime_migrations" },
];

/** What several tools, and runners that a team has written, call their history table. */
export const COMMON_HISTORY_TABLES = `_migrations __migrations applied_migrations db_migrations db_version
  migration_history migrations_history migration_log schema_history schema_version schema_versions`.split(/\s+/);

/** Bookkeeping that is never removed because a model lacks it. */
export const OTHER_HISTORY_TABLES: readonly string[] = [
  ...OTHER_TOOLS.flatMap(({ history = [], companions = [] }) => [history, companions].flat()).filter(
    (name) => !name.includes("."),
  ),
  ...COMMON_HISTORY_TABLES,
  "ar_internal_metadata",
  "data_migrations",
  "SequelizeData",
  "typeorm_metadata",
];

export const OTHER_HISTORY_SCHEMAS: readonly string[] = [
  ...OTHER_TOOLS.flatMap(({ schema }) => schema ?? []),
  "hdb_catalog",
];

/** The label of the tool that keeps its history in this table. */
export function ownerOfHistory(schema: string, table: string): string | undefined {
  const names = [table, `${schema}.${table}`].map((name) => name.toLowerCase());
  return OTHER_TOOLS.find(({ history }) => history && names.includes(history.toLowerCase()))?.label;
}

/** The tool that the entries of a folder give away, with the table that it has or will make. */
export function toolAmong(entries: readonly string[]): { label: string; history: string } | undefined {
  const tool = OTHER_TOOLS.find(({ neighbour }) => entries.some((entry) => neighbour?.test(entry)));
  return tool && { label: tool.label, history: tool.history ?? "schema_version" };
}

/** Read as plain SQL, such a file would run what its tool leaves out. */
export function refuseOtherToolsFile(text: string, file: string): void {
  for (const { label, mark } of OTHER_TOOLS) {
    const offset = mark ? text.search(mark) : -1;
    if (offset < 0) continue;
    throw new UserError("settings", `This file is written for ${label}, whose rules Lockstep does not follow.`, {
      cure: `Migrate the database with ${label} itself, or name a dump of the schema as the model in lockstep.json.`,
      location: { file, line: lineAt(text, offset) },
    });
  }
}
