import { basename, dirname } from "node:path";
import { crc32 } from "node:zlib";
import { filesBelow, isFolder } from "../../model/files";
import { compareText, type Folder } from "../../model/migrations/folder";
import { filledIn } from "../../model/migrations/placeholders";
import type { MigrationFile, Row, RowState, SqlTool } from "../../model/migrations/tool";
import { byVersion, compareVersions, nextVersion } from "../../model/migrations/versions";
import type { Project } from "../../protocol/project";
import type { Configurable } from "../configuration";
import { configure, folders } from "./settings";

// Flyway minds the letter case of the prefix, and not of the suffix.
const SQL = String.raw`\.[sS][qQ][lL]$`;
const numbered = (prefix: string): RegExp =>
  new RegExp(String.raw`(?:^|/)(?<name>${prefix}(?<version>\d+(?:[._]\d+)*)(?:__[^/]*)?)${SQL}`);
const [VERSIONED, BASELINE] = [numbered("V"), numbered("B")];
const REPEATABLE = new RegExp(`(?:^|/)(?<name>R__[^/]*)${SQL}`);
const SCRIPT = /(^|\/)(V[\d._]+|R)__[^/]*\.(\w+sql|ddl|sh|bash|py|ps1|bat|cmd)$/;
const callbacksAt = (events: string, { files }: Folder): string[] =>
  files.filter((file) => new RegExp(`(^|/)(${events})(__[^/]*)?\\.sql$`).test(file));
const DESCRIPTION_LENGTH = 200;

export const flyway: SqlTool & Configurable = {
  name: "flyway",
  label: "Flyway",
  history: {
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
    covers: (row, { version }) =>
      Boolean(row.type?.endsWith("BASELINE") && version && compareVersions(version, row.version ?? "") <= 0),
  },
  recognises: (folder) =>
    folder.files.some((file) => [VERSIONED, REPEATABLE, BASELINE].some((pattern) => pattern.test(file))),
  list: (folder) => [
    ...baselines(folder).needed,
    ...byVersion(folder.matching(VERSIONED)),
    ...folder.matching(REPEATABLE).sort((a, b) => compareText(descriptionOf(a.name), descriptionOf(b.name))),
  ],
  entry({ name, version, path }, folder, project) {
    const text = folder.text(path);
    // A repeatable migration runs again when a placeholder's value changes. Older releases summed it as written.
    const summed = version ? text : filledIn(text, placeholders(project), folder.absolute(path));
    return {
      row: {
        version: version.replaceAll("_", ".") || null,
        description: descriptionOf(name),
        type: name.startsWith("B") ? "SQL_BASELINE" : "SQL",
        script: path,
        checksum: checksumOf(summed),
      },
      alsoMatches: summed === text ? [] : [checksumOf(text)],
    };
  },
  placeholders,
  configure,
  folders,
  callbacks: (folder) => ({
    before: callbacksAt("beforeMigrate", folder),
    after: [...callbacksAt("afterMigrateApplied", folder), ...callbacksAt("afterMigrate", folder)],
  }),
  unread: (folder) => [
    ...callbacksAt("beforeEachMigrate|afterEachMigrate", folder),
    ...folder.files.filter((file) => SCRIPT.test(file)),
    ...baselines(folder).passedOver.map(({ path }) => path),
    ...javaMigrations(folder),
  ],
  downFile: ({ path }) => path.replace(/(^|\/)[BVR]([^/]*)$/, "$1U$2"),
  settingsFiles: ({ path }, folder) => [`${path}.conf`].filter((file) => folder.has(file)),
  refusesTransaction: (text) => /^\s*executeInTransaction\s*=\s*false/m.test(text),
  draft: (draft) => ({ [`V${nextVersion(draft)}__${draft.title}.sql`]: draft.up }),
};

/** A signed CRC-32 of the lines, without their endings. */
const checksumOf = (text: string): string => String(crc32(text.replace(/^\uFEFF|[\r\n]/g, "")) | 0);

/** The newest baseline stands for the migrations up to its version. Where any of those are left, they are the steps. */
function baselines(folder: Folder): Record<"needed" | "passedOver", MigrationFile[]> {
  const newest = byVersion(folder.matching(BASELINE)).slice(-1);
  const hasSteps = newest.some(({ version }) =>
    folder.matching(VERSIONED).some((step) => compareVersions(step.version, version) <= 0),
  );
  return hasSteps ? { needed: [], passedOver: newest } : { needed: newest, passedOver: [] };
}

function descriptionOf(name: string): string {
  const description = name.replace(/^.*?(__|$)/, "").replaceAll("_", " ");
  return description.length > DESCRIPTION_LENGTH ? `${description.slice(0, DESCRIPTION_LENGTH - 3)}...` : description;
}

/** Java migrations and baselines have other types, and a repeatable migration has a row for each run. */
function stateOf(row: Row, all: readonly Row[]): RowState {
  if (row.success !== "true") return "failed";
  const superseded = all.some(
    (other) =>
      other.version === row.version &&
      other.description === row.description &&
      Number(other.installed_rank) > Number(row.installed_rank),
  );
  return row.type === "SQL" && !superseded ? "applied" : "foreign";
}

/** By their names in lower case, as Flyway ignores that. Undefined where they are turned off. */
function placeholders({ database, configured }: Project): Record<string, string> | undefined {
  if (configured?.placeholders === false) return undefined;
  const { username, pathname } = new URL(database.url);
  return {
    "flyway:defaultschema": database.schema ?? "public",
    "flyway:user": decodeURIComponent(username),
    "flyway:database": decodeURIComponent(pathname.slice(1)),
    "flyway:table": configured?.historyTable?.replaceAll('"', "") ?? "flyway_schema_history",
    ...configured?.placeholders,
  };
}

/** They lie in the module's folder for their language, in a package whose name begins as that of the SQL's location. */
function javaMigrations({ path }: Folder): string[] {
  const folders = ["java", "kotlin", "scala"].map((language) =>
    dirname(path.replace(/([\\/]main[\\/])resources(?=[\\/])/, `$1${language}`)),
  );
  return folders
    .filter((folder) => folder !== dirname(path) && isFolder(folder))
    .flatMap((folder) => filesBelow(folder, /^(V\d[\d_]*|R_)_\w+\.(java|kt|scala)$/))
    .map((file) => basename(file));
}
