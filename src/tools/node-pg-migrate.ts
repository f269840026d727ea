import { dirname, resolve } from "node:path";
import { UserError } from "../errors";
import { Folder, type MigrationFile } from "../model/migrations/folder";
import { fromFirstMarker, lineAt, sectionsOf } from "../model/migrations/sections";
import type { SqlTool } from "../model/migrations/tool";
import { nextVersion } from "../model/migrations/versions";
import { portablePath } from "../paths";
import { qualified } from "../postgres/quote";
import type { Problem } from "../protocol/problem";
import { Unknown } from "../unknown";
import { refusedSwitch, withEnvFiles } from "./calls";
import { commandLineOf, type CommandLine } from "./command-line";
import { fromVariable, type Configurable, type ProjectFiles } from "./configuration";
import { databasesIn } from "./databases";
import { itemsOf } from "./formats";
import { unfollowedSetting } from "./refusals";
import { differingFile } from "./selection";
import { settingIn, settingsFileOf, type SettingsFile } from "./settings-file";

const NAME = "node-pg-migrate";
const MARKERS = { up: /^[ \t]*--[ \t-]*up\s+migration/im, down: /^[ \t]*--[ \t-]*down\s+migration/im };
const SQL = /^(?<name>(?<version>\d+)(?!\d)[^/]*?)(?:\.up|(?<!\.down))\.sql$/;
const PROGRAM = /^(?<name>(?<version>\d+)[^/]*(?<!\.d))\.[cm]?[jt]s$/;
const FOLDER_FLAGS = ["-m", "--migrations-dir"];
/** Those that the `config` package reads in development, the strongest first. */
const CONFIG_FILES = ["local-development", "local", "development", "default"].flatMap((stem) =>
  ["json", "js", "cjs", "ts", "yml", "yaml"].map((ending) => `config/${stem}.${ending}`),
);

/** An option by its long name, from the calls or else from a config. */
type Options = (name: string, short?: string) => string | undefined | Unknown;

/** Seventeen digits are a date, which the tool sorts among the milliseconds of its other names. */
function timeOf({ version }: MigrationFile): number {
  const date = version.replace(/^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d{3})$/, "$1-$2-$3T$4:$5:$6.$7Z");
  return date === version ? Number(version) : Date.parse(date);
}

const inOrder = (a: MigrationFile, b: MigrationFile): number =>
  timeOf(a) - timeOf(b) || a.path.localeCompare(b.path, undefined, { numeric: true, ignorePunctuation: true });

/** With the time that the tool sorts by as the version, since programs and SQL are put in order by that. */
const matching = (folder: Folder, pattern: RegExp): MigrationFile[] =>
  folder
    .matching(pattern)
    .sort(inOrder)
    .map((file) => (file.version.length === 17 ? { ...file, version: String(timeOf(file)) } : file));

export const nodePgMigrate: SqlTool & Configurable = {
  name: NAME,
  label: NAME,
  history: {
    table: "pgmigrations",
    columns: "id serial PRIMARY KEY, name varchar(255) NOT NULL, run_on timestamp NOT NULL",
    key: ["name"],
    // The tool wants its rows, by time and then by id, to be in the order of the files.
    filler: () => ({ run_on: "now()" }),
  },
  recognises: (folder) =>
    folder.matching(SQL).length > 0 &&
    (folder.isInPackage("package.json", /"(node-pg-migrate)"/g) ||
      (folder.isMarked(MARKERS.up) && folder.files.every((file) => /^\d{13}/.test(file)))),
  list: (folder) => matching(folder, SQL),
  programs: (folder) => matching(folder, PROGRAM),
  entry: ({ name }) => ({ row: { name } }),
  sections(text, file) {
    if (MARKERS.down.test(text) && !MARKERS.up.test(text)) {
      throw new UserError("model", `Without "-- Up Migration", ${NAME} runs all of this file, its way back too.`, {
        cure: "Add that line above the statements that migrate up.",
        location: { file, line: lineAt(text, text.search(MARKERS.down)) },
      });
    }
    return sectionsOf(fromFirstMarker(text, MARKERS), MARKERS);
  },
  downFile: ({ name }) => `${name}.down.sql`,
  draft(draft) {
    const isByClock = draft.existing.every(
      ({ version }) => version.length === 13 && Number(version) < draft.now.getTime(),
    );
    const version = isByClock ? draft.now.getTime() : nextVersion(draft);
    return { [`${version}_${draft.title}.sql`]: `-- Up Migration\n${draft.up}\n-- Down Migration\n${draft.down}` };
  },

  async configure(path, plain) {
    const line = commandLineOf(plain, NAME, { path, flags: FOLDER_FLAGS });
    const loaded = withEnvFiles(line, ["--envPath"]);
    const { project } = loaded;
    const configs = await configsOf(project, line);
    if (configs instanceof Unknown) return { databases: [configs], historyTable: configs };
    const option = optionsOf(line, configs);
    const schemas = option("schema", "-s");
    const schema = schemas instanceof Unknown ? schemas : itemsOf(schemas)[0];
    const variable = option("database-url-var", "-d") ?? "DATABASE_URL";
    const folder = option("migrations-dir", "-m");
    return {
      variables: (configs.at(-1)?.project ?? project).variables,
      databases: [
        ...[loaded, ...configs].flatMap(({ unknownVariables }) => unknownVariables ?? []),
        variable instanceof Unknown ? variable : fromVariable(variable),
        ...configs.flatMap(({ file, values, prefix }) => databasesIn(project, file, values, { prefix, urls: ["url"] })),
      ],
      historyTable: tableOf(option("migrations-schema") ?? schema, option("migrations-table", "-t")),
      schema,
      unknownFolder: folder instanceof Unknown ? folder : undefined,
      refusal:
        refusedSwitch(line, NAME, ["--fake"], "to record migrations without running them") ??
        (await refusedSelection(path, project, line, option)),
    };
  },

  async folders(project) {
    const line = commandLineOf(project, NAME);
    const configs = await configsOf(project, line);
    const named = configs instanceof Unknown ? configs : optionsOf(line, configs)("migrations-dir", "-m");
    return typeof named === "string" ? [resolve(homeOf(project, line), named)] : [];
  },
};

/** Where the tool is run. */
const homeOf = ({ root }: ProjectFiles, { file }: CommandLine): string => (file === undefined ? root : dirname(file));

function tableOf(schema: ReturnType<Options>, table: ReturnType<Options>): string | Unknown {
  if (schema instanceof Unknown) return schema;
  return table instanceof Unknown ? table : qualified(schema ?? "public", table ?? "pgmigrations");
}

/** The strongest first. */
async function configsOf(project: ProjectFiles, line: CommandLine): Promise<SettingsFile[] | Unknown> {
  const home = homeOf(project, line);
  const section = line.value("--config-value") ?? "db";
  const named = line.value("-f", "--config-file");
  if (section instanceof Unknown) return section;
  if (named instanceof Unknown) return named;
  const hasPackage = line.file !== undefined && /"config"\s*:\s*"/.test(project.nearest(["package.json"])?.text ?? "");
  const configs: SettingsFile[] = [];
  for (const name of hasPackage ? CONFIG_FILES : []) {
    const config = await settingsFileOf(project, resolve(home, name));
    if (config) configs.push({ ...config, prefix: `${section}.` });
  }
  if (named === undefined) return configs;
  const own = await settingsFileOf(project, resolve(home, named));
  if (!own) return new Unknown(`${NAME} is told to read ${named}, which does not exist.`, "Create it.");
  const hasSection = Object.keys(own.values).some((key) => key.startsWith(`${section}.`));
  return [...configs, { ...own, prefix: hasSection ? `${section}.` : "" }];
}

function optionsOf(line: CommandLine, configs: readonly SettingsFile[]): Options {
  return (name, short) =>
    line.value(...(short ? [short] : []), `--${name}`) ??
    configs.map((config) => settingIn(config, name)).find((value) => value !== undefined);
}

async function refusedSelection(
  path: string,
  project: ProjectFiles,
  line: CommandLine,
  option: Options,
): Promise<Problem | undefined> {
  const pattern = option("migrations-dir", "-m");
  const ignore = option("ignore-pattern");
  if (ignore instanceof Unknown) return ignore.refusal("settings").problem;
  const isGlob = typeof pattern === "string" && /[*{]/.test(pattern);
  if (!isGlob && ignore === undefined) return undefined;
  const folder = new Folder(path);
  const listed = [...folder.matching(SQL), ...folder.matching(PROGRAM)];
  const isMigration = (name: string): boolean => SQL.test(name) || PROGRAM.test(name);
  const file = isGlob
    ? await differingFile(folder, listed, { pattern, ignore, cwd: homeOf(project, line), isMigration })
    : listed.map((each) => folder.absolute(each.path)).find((each) => isIgnored(portablePath(path, each), ignore));
  if (file === undefined) return undefined;
  return unfollowedSetting(NAME, `by a pattern whether to run ${portablePath(project.root, file)}`, file);
}

function isIgnored(name: string, pattern: string | undefined): boolean {
  try {
    return new RegExp(`^${pattern}$`).test(name);
  } catch (cause) {
    if (!(cause instanceof SyntaxError)) throw cause;
    throw new UserError("settings", `The ignore-pattern of ${NAME} is no regular expression.`, {
      cure: "Correct it.",
      cause,
    });
  }
}
