// Which files of a folder that belongs to no known tool hold the way back, such as 1_a.rollback.sql or down/1_a.sql.

const UP = /^(?:up|do|deploy|upgrade|forward|apply)$/;
const UNDO = /^(?:down|undo|rollbacks?|reverts?|reverse|downgrade)$/;

/** An ending that needs no twin to be clear. */
export const MARKED_AS_UNDO = /\.(?:down|undo|rollback|revert)\.\w+$/i;

/** The words of a path, without its ending. */
const wordsOf = (path: string): string[] =>
  path
    .toLowerCase()
    .replace(/\.\w+$/, "")
    .split(/[-_./\\ ]+/);

/** What a migration's two files have in common. */
const keyOf = (path: string): string =>
  wordsOf(path)
    .filter((word) => !UP.test(word) && !UNDO.test(word))
    .join(" ");

const countOfUndoWords = (path: string): number => wordsOf(path).filter((word) => UNDO.test(word)).length;

export const isUndoWord = (word: string): boolean => UNDO.test(word.toLowerCase());
export const isUpWord = (word: string): boolean => UP.test(word.toLowerCase());
export const hasUpWord = (path: string): boolean => wordsOf(path).some(isUpWord);
export const isInUndoFolder = (path: string): boolean => path.split("/").slice(0, -1).some(isUndoWord);

/** For each of `paths` that has one, the file that is named as it is, but for a word such as "down". */
export function undoFilesOf(paths: readonly string[]): Map<string, string> {
  const forward = new Map<string, string>();
  const undoFiles = new Map<string, string>();
  for (const path of paths.toSorted((a, b) => countOfUndoWords(a) - countOfUndoWords(b))) {
    const twin = forward.get(keyOf(path));
    if (twin === undefined) forward.set(keyOf(path), path);
    else if (countOfUndoWords(path) > countOfUndoWords(twin)) undoFiles.set(twin, path);
  }
  return undoFiles;
}
