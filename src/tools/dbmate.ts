import { dirname, resolve } from "node:path";
import { Folder } from "../model/migrations/folder";
import { sectionsOf } from "../model/migrations/sections";
import type { SqlTool } from "../model/migrations/tool";
import { refuseUndoSection } from "../model/migrations/undo-sections";
import { nextVersion } from "../model/migrations/versions";
import type { Problem } from "../protocol/problem";
import { valuesIn, withEnvFiles } from "./calls";
import { commandLineOf, type CommandLine } from "./command-line";
import { fromVariable, type Configurable, type ProjectFiles } from "./configuration";
import { itemsOf } from "./formats";
import { requireUpMarker, unfollowedSetting } from "./refusals";

const MARKERS = { up: /^--\s*migrate:up(?!\S)/m, down: /^--\s*migrate:down(?!\S)/m };
const FOLDER_FLAGS = ["-d", "--migrations-dir"];

export const dbmate: SqlTool & Configurable = {
  name: "dbmate",
  label: "dbmate",
  history: { table: "schema_migrations", columns: "version varchar PRIMARY KEY", key: ["version"], isAtomic: true },
  recognises: (folder) => folder.isMarked(MARKERS.up),
  // dbmate sorts by file name, so 10_ comes before 9_.
  list: (folder) => folder.matching(/^(?<name>(?<version>\d+)[^/]*)\.sql$/),
  spared: (folder) => folder.seedFolders().filter(dbmate.recognises).flatMap(dbmate.list),
  entry: ({ version }) => ({ row: { version } }),
  sections(text, file) {
    requireUpMarker(text, file, { label: dbmate.label, pattern: MARKERS.up, example: "-- migrate:up" });
    // The marker may be misspelled.
    if (!MARKERS.down.test(text)) refuseUndoSection(text, file, "migration");
    return sectionsOf(text, MARKERS);
  },
  refusesTransaction: (text) => /^--\s*migrate:up\b.*\btransaction:false\b/m.test(text),
  draft: (draft) => ({
    [`${nextVersion(draft)}_${draft.title}.sql`]: `-- migrate:up\n${draft.up}\n-- migrate:down\n${draft.down}`,
  }),

  async configure(path, plain) {
    const line = commandLineOf(plain, "dbmate", { path, flags: FOLDER_FLAGS });
    const { project, unknownVariables } = withEnvFiles(line, ["--env-file"]);
    const { variables } = project;
    const named = unknownVariables
      ? [unknownVariables]
      : line.databases({ url: ["-u", "--url"], variable: ["-e", "--env"] });
    return {
      variables,
      databases: named.length > 0 ? named : [fromVariable("DATABASE_URL")],
      historyTable: line.value("--migrations-table") ?? variables.get("DBMATE_MIGRATIONS_TABLE"),
      unknownFolder: line.unknownFolder,
      refusal: refusedFolders(path, line, project),
    };
  },

  async folders(project) {
    const given = commandLineOf(project, "dbmate").folders(...FOLDER_FLAGS);
    const named = itemsOf(project.variables.get("DBMATE_MIGRATIONS_DIR")).slice(0, 1);
    return given.length > 0 ? given : named.map((path) => resolve(project.root, path));
  },
};

/** dbmate merges several folders into one history. Read alone, one of them would have the others' work taken back. */
function refusedFolders(path: string, { calls, file }: CommandLine, project: ProjectFiles): Problem | undefined {
  const home = file === undefined ? project.root : dirname(file);
  const given = calls.map((words) => valuesIn(words, FOLDER_FLAGS).flatMap(itemsOf));
  const lists = [...given, itemsOf(project.variables.get("DBMATE_MIGRATIONS_DIR"))];
  const merged = lists.map((list) => list.map((each) => resolve(home, each))).filter((list) => list.includes(path));
  const seeds = new Folder(path, []).seedFolders().map((folder) => folder.path);
  const other = merged.flat().find((each) => each !== path && !seeds.includes(each));
  if (other === undefined) return undefined;
  return unfollowedSetting(dbmate.label, `to run the migrations of several folders, such as ${other}`, file ?? other);
}
