import type { SqlTool } from "../model/migrations/tool";
import { byVersion, compareVersions, nextVersion, withoutPadding } from "../model/migrations/versions";
import { ident } from "../postgres/quote";
import { Unknown } from "../unknown";
import { asDefault, refusedTarget } from "./calls";
import { commandLineOf, type CommandLine } from "./command-line";
import type { Configurable } from "./configuration";

const UP = /^(?<name>(?<version>\d+)_[^/]*)\.up\.[^/]*$/;
const FOLDER_FLAGS = ["-source", "--source", "-path", "--path"];
const URL_FLAGS = ["-database", "--database"];
const TABLE = "x-migrations-table";

export const golangMigrate: SqlTool & Configurable = {
  name: "golang-migrate",
  label: "golang-migrate",
  history: {
    table: "schema_migrations",
    columns: "version bigint NOT NULL PRIMARY KEY, dirty boolean NOT NULL",
    key: ["version"],
    onlyNewest: true,
    progressCommits: 1,
    filler: () => ({ dirty: "false" }),
    stateOf: (row) => (row.dirty === "true" ? "failed" : "applied"),
    covers: (row, migration) => compareVersions(migration.version ?? "", row.version ?? "") < 0,
  },
  // It takes any ending, and serves databases that have no SQL too.
  recognises: (folder) => folder.files.some((file) => UP.test(file) && file.endsWith("sql")),
  list: (folder) => byVersion(folder.matching(UP)),
  entry: ({ version }) => ({ row: { version: withoutPadding(version) } }),
  downFile: ({ path }) => path.replace(/^(.*)\.up\./, "$1.down."),
  draft: (draft) => {
    const name = `${nextVersion(draft)}_${draft.title}`;
    return { [`${name}.up.sql`]: draft.up, [`${name}.down.sql`]: draft.down };
  },

  async configure(path, project) {
    const line = commandLineOf(project, "migrate", { path, flags: FOLDER_FLAGS });
    return {
      variables: line.project.variables,
      databases: line.databases({ url: URL_FLAGS }).map(asDefault),
      historyTable: historyTableOf(line),
      unknownFolder: line.unknownFolder,
      refusal: refusedTarget(line, golangMigrate.label, ["goto"]),
    };
  },

  folders: async (project) => commandLineOf(project, "migrate").folders(...FOLDER_FLAGS),
};

/** The table is a parameter of the database's URL, which is in a call or else in some variable. */
function historyTableOf(line: CommandLine): string | undefined | Unknown {
  const { variables } = line.project;
  const given = line.value(...URL_FLAGS);
  const isInCalls = line.calls.some((words) => words.some((word) => word.includes(TABLE)));
  if (given instanceof Unknown && isInCalls) return given;
  const inVariables = variables.names().filter((name) => variables.raw(name)?.includes(`${TABLE}=`));
  const urls = typeof given === "string" ? [given] : inVariables.map((name) => variables.raw(name) ?? "");
  const tables = new Set(urls.map(tableIn));
  if (tables.size <= 1) return [...tables][0];
  return new Unknown(
    `${inVariables.join(" and ")} name different history tables for golang-migrate.`,
    "Make them agree.",
  );
}

function tableIn(url: string): string | undefined {
  const parameters = new URLSearchParams(url.split("?")[1]);
  const table = parameters.get(TABLE) || undefined;
  const isQuoted = /^(1|t|true)$/i.test(parameters.get(`${TABLE}-quoted`) ?? "");
  return isQuoted ? table : table && ident(table);
}
