import { posix } from "node:path";
import { crc32 } from "node:zlib";
import { compareText, type Folder } from "../../model/migrations/folder";
import type { HistoryFormat, RowState, SqlTool } from "../../model/migrations/tool";
import type { Row } from "../../model/migrations/row";
import { compareVersions, nextVersion } from "../../model/migrations/versions";
import { ident } from "../../postgres/quote";
import type { Configurable } from "../configuration";
import { itemsOf } from "../formats";
import { around, callbacks, unreadCallbacks } from "./callbacks";
import { classesBeside } from "./classes";
import { namedAmong, namedAs, namedIn, rulesOf, USUAL_RULES, withoutSuffix, type Named } from "./names";
import { placeholdersOf } from "./placeholders";
import { shouldExecute, sqlOf, textAsWritten } from "./scripts";
import { configure, folders, hasOwnNaming } from "./settings";

const SCRIPT_SUFFIXES = ".sh,.bash,.py,.ps1,.bat,.cmd";
/** Flyway runs these only if it is told to, which an application may do in its code. */
const OTHER_SQL_SUFFIXES = ".psql,.pgsql,.plsql,.ddl";

const history: HistoryFormat = {
  table: "flyway_schema_history",
  columns: `installed_rank integer NOT NULL CONSTRAINT flyway_schema_history_pk PRIMARY KEY, version varchar(50),
    description varchar(200) NOT NULL, type varchar(20) NOT NULL, script varchar(1000) NOT NULL, checksum integer,
    installed_by varchar(100) NOT NULL, installed_on timestamp NOT NULL DEFAULT now(),
    execution_time integer NOT NULL, success boolean NOT NULL`,
  key: ["version", "description"],
  checksum: ["checksum"],
  filler: (table, index) => ({
    installed_rank: `(SELECT coalesce(max(installed_rank), 0) + ${index + 1} FROM ${table})`,
    installed_by: "current_user",
    execution_time: "0",
    success: "true",
  }),
  stateOf,
  isUndone: (row, all) => /^(UNDO|DELETE)/.test(row.type ?? "") || isSuperseded(row, all),
  baselineRow: (version, hasTable) => (hasTable ? undefined : { version, type: "BASELINE", success: "true" }),
  covers,
};

export const flyway: SqlTool & Configurable = {
  name: "flyway",
  label: "Flyway",
  history,
  recognises: (folder) =>
    namedIn(folder).some(({ kind, name }) => kind !== "undo" && name !== "R") || hasOwnNaming(folder),
  listsByHistory: (folder) =>
    rulesOf(folder.reader?.project).target !== USUAL_RULES.target ||
    namedIn(folder).some(({ kind, path }) => kind === "baseline" || !shouldExecute(path, folder)),
  list,
  entry({ name, version, path }, folder, project) {
    const rules = rulesOf(project);
    const isSql = withoutSuffix(path, rules.sqlMigrationSuffixes) !== undefined;
    // A Java class is named in the usual way, whatever the settings say of SQL.
    const { kind, description = "" } = namedAs(name, path, rules) ?? namedAs(name, path, USUAL_RULES) ?? {};
    const key = { version: version.replaceAll("_", ".") || null, description };
    if (!isSql) return { row: key };
    const text = textAsWritten(path, folder, project);
    // A repeatable migration runs again when a placeholder's value changes. Older releases summed it as written.
    const summed = version || !shouldExecute(path, folder) ? text : sqlOf(path, folder, project);
    return {
      row: { ...key, type: kind === "baseline" ? "SQL_BASELINE" : "SQL", script: path, checksum: checksumOf(summed) },
      alsoMatches: summed === text ? [] : [checksumOf(text)],
    };
  },
  sqlOf,
  around(migration, folder, project) {
    const own = around(migration, folder, project);
    const { schemas = [] } = rulesOf(project);
    // The schema of unqualified names is made for every tool.
    const others = schemas.filter((schema) => schema !== project.database.schema && schema !== "public");
    if (others.length === 0 || list(folder)[0]?.path !== migration.path) return own;
    const text = others.map((schema) => `CREATE SCHEMA IF NOT EXISTS ${ident(schema)};`).join(" ");
    return { ...own, before: [{ text, file: folder.absolute(migration.path) }, ...(own.before ?? [])] };
  },
  settingsOf: (project) => [rulesOf(project), placeholdersOf(project), project.configured?.placeholders === false],
  configure,
  folders,
  callbacks,
  programs: (folder) => {
    const start = baselineOf(folder)?.version;
    return programsIn(folder).filter(
      (each) => each.kind === "versioned" && isAfter(each, start) && isWanted(each, folder),
    );
  },
  spared: switchedOffRepeatables,
  unread: (folder) => [
    ...unreadCallbacks(folder),
    ...programsIn(folder).flatMap(({ kind, path }) => (kind === "repeatable" ? path : [])),
    ...switchedOffRepeatables(folder).flatMap((each) => (hasRun(each, folder) ? each.path : [])),
    ...namedAmong(folder.files, rulesOf(folder.reader?.project), OTHER_SQL_SUFFIXES).flatMap(({ path }) =>
      withoutSuffix(path, rulesOf(folder.reader?.project).sqlMigrationSuffixes) === undefined ? path : [],
    ),
    ...classesBeside(folder).flatMap(({ named, isRun }) => (isRun ? [] : posix.basename(named.path))),
  ],
  downFile({ name, path }, folder) {
    const rules = rulesOf(folder.reader?.project);
    if (namedAs(name, path, rules)?.kind !== "versioned") return undefined;
    const own = posix.basename(path).slice(rules.sqlMigrationPrefix.length);
    return posix.join(posix.dirname(path), rules.undoSqlMigrationPrefix + own);
  },
  settingsFiles: ({ path }, folder) => [`${path}.conf`].filter((file) => folder.has(file)),
  refusesTransaction: (text) => /^\s*executeInTransaction\s*=\s*false/m.test(text),
  draft(draft, folder) {
    const { sqlMigrationPrefix, sqlMigrationSeparator, sqlMigrationSuffixes } = rulesOf(folder.reader?.project);
    // Those above the target have taken their versions too.
    const version = nextVersion({ ...draft, existing: [...namedIn(folder), ...programsIn(folder)] });
    const [suffix] = itemsOf(sqlMigrationSuffixes);
    return { [`${sqlMigrationPrefix}${version}${sqlMigrationSeparator}${draft.title}${suffix}`]: draft.up };
  },
};

function list(folder: Folder): Named[] {
  const all = namedIn(folder);
  const baseline = baselineOf(folder);
  const versioned = all.filter(({ kind }) => kind === "versioned");
  const repeatable = all.filter(({ kind }) => kind === "repeatable");
  const steps = versioned.filter((each) => isAfter(each, baseline?.version) && isWanted(each, folder));
  return [
    ...(baseline ? [baseline] : []),
    ...steps.sort((a, b) => compareVersions(a.version, b.version)),
    ...repeatable
      .filter(({ path }) => !folder.reader?.recorded || shouldExecute(path, folder))
      .sort((a, b) => compareText(a.description, b.description)),
  ];
}

const isAfter = ({ version }: Named, start: string | undefined): boolean =>
  start === undefined || compareVersions(version, start) > 0;

/** `target` and `shouldExecute` keep a migration from running. They take back none that has run. */
function isWanted(migration: Named, folder: Folder): boolean {
  if (!folder.reader?.recorded) return true;
  const { target } = rulesOf(folder.reader.project);
  const isInReach = target === "latest" || (target !== "current" && !isAfter(migration, target));
  return (isInReach && shouldExecute(migration.path, folder)) || hasRun(migration, folder);
}

function hasRun({ version, description }: Named, folder: Folder): boolean {
  const rows = folder.reader?.recorded ?? [];
  const key = { version: version || null, description };
  const last = rows.filter((row) => isSameMigration(row, key)).find((row) => !isSuperseded(row, rows));
  if (last) return last.success === "true" && !/^(UNDO|DELETE)/.test(last.type ?? "");
  return rows.some((row) => covers(row, key));
}

function switchedOffRepeatables(folder: Folder): Named[] {
  return namedIn(folder).filter(({ kind, path }) => kind === "repeatable" && !shouldExecute(path, folder));
}

/**
 * A baseline stands for the migrations up to its version. Flyway runs the newest on a database with no history. Any other
 * database began with the one that it has recorded, or with the migrations, unless those are gone.
 */
function baselineOf(folder: Folder): Named | undefined {
  const all = namedIn(folder);
  const newestFirst = all
    .filter((each) => each.kind === "baseline" && isWanted(each, folder))
    .sort((a, b) => compareVersions(b.version, a.version));
  const rows = folder.reader?.recorded?.filter(({ success, type }) => success === "true" && type !== "SCHEMA");
  const [newest] = newestFirst;
  if (!newest || rows?.length === 0) return newest;
  const stepsUpTo = (baseline: Named): Named[] =>
    all.filter((each) => each.kind === "versioned" && !isAfter(each, baseline.version));
  if (stepsUpTo(newest).length === 0) return newest;
  const isRecorded = ({ version }: Named): boolean =>
    rows?.some((row) => row.type === "SQL_BASELINE" && compareVersions(row.version ?? "", version) === 0) ?? false;
  return newestFirst.find((each) => isRecorded(each) || stepsUpTo(each).length === 0);
}

/** A signed CRC-32 of the lines, without their endings. */
const checksumOf = (text: string): string => String(crc32(text.replace(/[\r\n]/g, "")) | 0);

function covers(row: Row, { version }: Row): boolean {
  const isBaseline = row.type?.endsWith("BASELINE") && row.success === "true";
  return Boolean(isBaseline && version && compareVersions(version, row.version ?? "") <= 0);
}

/** An undo has the version of its migration, and may have another description. */
function isSameMigration(a: Row, b: Row): boolean {
  if (!a.version || !b.version) return !a.version && !b.version && a.description === b.description;
  return compareVersions(a.version, b.version) === 0;
}

function isSuperseded(row: Row, all: readonly Row[]): boolean {
  const isAboutIt = (other: Row): boolean =>
    other.version === row.version && (other.description === row.description || !!other.type?.startsWith("UNDO"));
  return all.some((other) => isAboutIt(other) && Number(other.installed_rank) > Number(row.installed_rank));
}

/** Java migrations and baselines have other types, and a repeatable migration has a row for each run. */
function stateOf(row: Row, all: readonly Row[]): RowState {
  if (row.success !== "true") return "failed";
  return row.type === "SQL" && !isSuperseded(row, all) ? "applied" : "foreign";
}

function programsIn(folder: Folder): Named[] {
  const classes = classesBeside(folder).flatMap(({ named, isRun }) => (isRun ? named : []));
  return [...namedAmong(folder.files, rulesOf(folder.reader?.project), SCRIPT_SUFFIXES), ...classes];
}
