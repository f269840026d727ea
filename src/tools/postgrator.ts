import { createHash } from "node:crypto";
import { dirname, resolve } from "node:path";
import { Folder } from "../model/migrations/folder";
import type { SqlTool } from "../model/migrations/tool";
import { byVersion, nextVersion, withoutPadding } from "../model/migrations/versions";
import { portablePath } from "../paths";
import { nameParts } from "../postgres/quote";
import type { Problem } from "../protocol/problem";
import { Unknown } from "../unknown";
import { refusedTarget } from "./calls";
import { commandLineOf, type CommandLine } from "./command-line";
import { verbatim, type Configurable, type ProjectFiles } from "./configuration";
import { databasesIn } from "./databases";
import { unfollowedSetting } from "./refusals";
import { differingFile } from "./selection";
import { settingIn, settingsFileOf, type SettingsFile } from "./settings-file";
import { folded } from "./table-names";

// An empty database is at version 0, so Postgrator never runs a migration of that number.
const DO = /^(?!0+\.)(?<name>(?<version>\d+)\.do(?:\.[^/]*)?)\.sql$/;
const PROGRAM = /^(?!0+\.)(?<name>(?<version>\d+)\.do(?:\.[^/]*)?)\.[cm]?js$/;
const CONFIGS = [
  ...["json", "yaml", "yml", "js", "cjs", "mjs"].map((ending) => `.postgratorrc.${ending}`),
  ...["js", "cjs", "mjs"].map((ending) => `postgrator.config.${ending}`),
];
/** The settings that a call can give too. */
const FLAGS = {
  host: ["-h", "--host"],
  port: ["-o", "--port"],
  database: ["-d", "--database"],
  username: ["-u", "--username"],
  password: ["-p", "--password"],
  schemaTable: ["-t", "--schema-table"],
  migrationPattern: ["-m", "--migration-pattern"],
};
const NEWLINES: Readonly<Record<string, string>> = { LF: "\n", CR: "\r", CRLF: "\r\n" };

export const postgrator: SqlTool & Configurable = {
  name: "postgrator",
  label: "Postgrator",
  history: {
    table: "schemaversion",
    columns: "version bigint PRIMARY KEY, name text, md5 text, run_at timestamptz",
    key: ["version"],
    checksum: ["md5"],
    firstRow: { version: "0" },
    filler: () => ({ run_at: "now()" }),
  },
  recognises: (folder) => folder.files.some((file) => DO.test(file)),
  list: (folder) => byVersion(folder.matching(DO)),
  programs: (folder) => folder.matching(PROGRAM),
  entry({ name, version, path }, folder, { configured }) {
    const text = folder.text(path).replace(/\r\n?|\n/g, (written) => configured?.checksummed?.newline ?? written);
    const md5 = createHash("md5").update(text).digest("hex");
    // A row without a sum is not checked.
    return { row: { version: withoutPadding(version), name: name.split(".")[2] ?? "", md5 }, alsoMatches: [""] };
  },
  downFile: ({ path }) => path.replace(".do.", ".undo."),
  draft: (draft) => ({
    [`${nextVersion(draft)}.do.${draft.title}.sql`]: draft.up,
    [`${nextVersion(draft)}.undo.${draft.title}.sql`]: draft.down,
  }),

  async configure(path, project) {
    const line = commandLineOf(project, "postgrator");
    const settings = await settingsOf(path, line);
    if (settings instanceof Unknown) return { databases: [settings], historyTable: settings };
    const { file, values, prefix } = settings;
    const newline = settingIn(settings, "newline");
    const searchPath = folded(settingIn(settings, "currentSchema"));
    const unknownVariables = line.unknownVariables ?? settings.unknownVariables;
    return {
      variables: settings.project.variables,
      databases: unknownVariables ? [unknownVariables] : databasesIn(project, file, values, { prefix, urls: [] }),
      historyTable: settingIn(settings, "schemaTable"),
      schema: typeof searchPath === "string" ? nameParts(searchPath.replace(/\s*,.*/, ""))[0] : searchPath,
      checksummed: { newline: typeof newline === "string" ? NEWLINES[newline] : undefined },
      refusal:
        (newline instanceof Unknown ? newline.refusal("settings").problem : undefined) ??
        refusedTarget(withTargetFlag(line), postgrator.label, ["--to"]) ??
        (await refusedSelection(path, project, settings)),
    };
  },
};

/** `postgrator 4` and `postgrator migrate 4` are short for `--to 4`. */
function withTargetFlag(line: CommandLine): CommandLine {
  return { ...line, calls: line.calls.map((words) => ["--to", ...words.filter((word) => word !== "migrate")]) };
}

/** Those of the calls, over those of the config. */
async function settingsOf(path: string, line: CommandLine): Promise<SettingsFile | Unknown> {
  const { project } = line;
  const config = await configOf(path, project, line);
  if (config instanceof Unknown) return config;
  const { file = line.file ?? resolve(project.root, "package.json"), prefix = "" } = config ?? {};
  const values = { ...config?.values };
  for (const [key, flags] of Object.entries(FLAGS)) {
    const given = line.value(...flags);
    // A key without a value is one that is computed.
    if (given !== undefined) values[prefix + key] = given instanceof Unknown ? undefined : verbatim(given);
  }
  return { project, ...config, file, values, prefix };
}

async function configOf(
  path: string,
  project: ProjectFiles,
  line: CommandLine,
): Promise<SettingsFile | undefined | Unknown> {
  const named = line.value("-c", "--config");
  if (named instanceof Unknown) return named;
  if (named !== undefined) {
    const config = await settingsFileOf(project, resolve(dirname(line.file ?? path), named));
    return config ?? new Unknown(`Postgrator is told to read ${named}, which does not exist.`, "Create it.");
  }
  if (line.calls.length > 0 && line.calls.every((words) => words.includes("--no-config"))) return undefined;
  const found = project.nearest(CONFIGS, path);
  if (found) return settingsFileOf(project, found.file);
  const manifest = project.nearest(["package.json"], path);
  const inManifest = manifest && (await settingsFileOf(project, manifest.file));
  return inManifest && { ...inManifest, prefix: "postgrator." };
}

async function refusedSelection(
  path: string,
  project: ProjectFiles,
  settings: SettingsFile,
): Promise<Problem | undefined> {
  const pattern = settingIn(settings, "migrationPattern");
  if (pattern instanceof Unknown) return pattern.refusal("settings").problem;
  if (pattern === undefined) return undefined;
  const folder = new Folder(path);
  const file = await differingFile(folder, [...folder.matching(DO), ...folder.matching(PROGRAM)], {
    pattern,
    cwd: dirname(settings.file),
    isMigration: (name) => DO.test(name) || PROGRAM.test(name),
  });
  if (file === undefined) return undefined;
  return unfollowedSetting(postgrator.label, `by a pattern whether to run ${portablePath(project.root, file)}`, file);
}
