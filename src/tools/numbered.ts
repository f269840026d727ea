import { UserError } from "../errors";
import type { Folder, MigrationFile } from "../model/migrations/folder";
import { refuseOtherToolsFile } from "../model/migrations/other-tools";
import { sectionsOf } from "../model/migrations/sections";
import type { SqlTool } from "../model/migrations/tool";
import { isInUndoFolder, isUndoWord, isUpWord, MARKED_AS_UNDO, undoFilesOf } from "../model/migrations/undo-files";
import { refuseUndoSection } from "../model/migrations/undo-sections";
import { byVersion, nextVersion } from "../model/migrations/versions";

const NUMBERED = /^(?<name>(?<version>\d+(?:[-.]\d+)*)[^/]*?)\.sql$/i;
const PROGRAM =
  /^(?<name>(?<version>\d+(?:[-.]\d+)*)[^/]*?)(?<![._](?:d|test|spec))\.(?:[cm]?[jt]s|py|rb|sh|go|php|pl|exs|clj|java|kt|cs|ps1|psql|pgsql)$/i;

/** The comments with which hand-written files and node-pg-migrate set the way back apart. */
const MARKERS = { up: /^--+\s*up( migration)?\s*$/i, down: /^--+\s*down( migration)?\s*$/i };

/** Numbered files that belong to no tool, and so have no history table. */
export const numbered: SqlTool = {
  name: "numbered",
  label: "numbered",
  recognises: (folder) => {
    const sql = folder.files.filter((file) => /\.sql$/i.test(file) && !isInUndoFolder(file));
    return sql.length > 0 && sql.every((file) => /^\d[^/]*$/.test(file));
  },
  list: (folder) => forwardFiles(folder, NUMBERED),
  programs: (folder) => forwardFiles(folder, PROGRAM),
  entry: ({ name }) => ({ row: { name } }),
  sections(text, file) {
    refuseOtherToolsFile(text, file);
    const sections = sectionsOf(text, MARKERS);
    refuseUndoSection(sections.up, file, "migration");
    return sections;
  },
  downFile: ({ path }, folder) =>
    undoFilesOf(folder.files).get(path) ?? path.replace(/(?:([._-])up)?\.sql$/i, (_, mark = ".") => `${mark}down.sql`),
  draft: (draft) => ({ [`${nextVersion(draft)}_${draft.title}.sql`]: draft.up }),
};

/** The files that match and migrate up, in their order. One whose name leaves that in doubt is refused. */
function forwardFiles(folder: Folder, pattern: RegExp): MigrationFile[] {
  const all = folder.matching(pattern);
  const twins = undoFilesOf(all.map(({ path }) => path));
  const undoTwins = new Set(twins.values());
  const isUndo = (file: MigrationFile): boolean => {
    if (MARKED_AS_UNDO.test(file.path) || undoTwins.has(file.path)) return true;
    const [first = "", last = ""] = outerWordsOf(file);
    if (twins.has(file.path) || (!isUndoWord(first) && !isUndoWord(last))) return false;
    const siblings = all.filter((other) => other !== file && other.version === file.version);
    if (siblings.some((other) => outerWordsOf(other).some(isUpWord))) return true;
    // 7_revert_prices.sql, alone with its number, is a step forward.
    if (siblings.length === 0 && !isUndoWord(last)) return false;
    throw new UserError("settings", `Lockstep cannot tell whether ${file.path} migrates up or down.`, {
      cure: "If it is the way back, let its name end in .down.sql. If it is not, let it end in .up.sql.",
      location: { file: folder.absolute(file.path), line: 1 },
    });
  };
  return byVersion(all.filter((file) => /\.up$/i.test(file.name) || !isUndo(file)));
}

/** The first and the last word after the number. */
function outerWordsOf({ name, version }: MigrationFile): string[] {
  const words = name.slice(version.length).match(/[^-_. ]+/g) ?? [];
  return [...words.slice(0, 1), ...words.slice(-1)];
}
