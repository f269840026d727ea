// What migrations have to do with each other and with objects, going by the names in their texts.
import type { Outline } from "../model/migrations/facts";
import { partsOfMark, partsOfName, type Mark } from "../model/migrations/marks";
import { mentions } from "../model/migrations/words";

const wordSets = new WeakMap<Outline, ReadonlySet<string>>();

function wordSetOf(outline: Outline): ReadonlySet<string> {
  const words = wordSets.get(outline) ?? new Set(outline.words);
  wordSets.set(outline, words);
  return words;
}

/** Whether the migration may well use the object, or with `depth` 1 the table that a column is in. */
function names(outline: Outline, mark: Mark, depth = 2): boolean {
  const words = wordSetOf(outline);
  const isPart = /^(column|label|constraint|trigger|policy):/.test(mark);
  const parts = partsOfMark(mark).slice(isPart ? -2 : -1);
  return parts.slice(0, depth).every((part) => mentions(words, part));
}

function reshapes(one: Outline, other: Outline, depth: number): boolean {
  return one.traces.some((trace) => {
    const marks = trace.does === "rename" ? [trace.mark, trace.to] : [trace.mark];
    const movesData = trace.does !== "create" && trace.does !== "alter" && trace.mark.startsWith("column:");
    return marks.some((mark) => names(other, mark, movesData ? depth : 2));
  });
}

function rewrites(one: Outline, other: Outline): boolean {
  if (other.data.length === 0 && !other.traces.some(({ does }) => does === "drop" || does === "retype")) return false;
  const written = other.data.flatMap(({ writes = [] }) => writes);
  return one.data.some(({ writes }) =>
    writes
      ? writes.some((mark) => names(other, mark))
      : other.data.some((each) => !each.writes) || written.some((mark) => names(one, mark, 1)),
  );
}

/** Whether one makes, renames or drops what the other names. */
export function shareObjects(a: Outline, b: Outline): boolean {
  return reshapes(a, b, 2) || reshapes(b, a, 2);
}

/** Whether they share objects or rows. A journal also depends on the key of each table that it has rows of. */
export function shareAnything(a: Outline, b: Outline): boolean {
  return reshapes(a, b, 1) || reshapes(b, a, 1) || rewrites(a, b) || rewrites(b, a);
}

/** Whether `one` may add rows to a table whose rows `other` changes. */
export function addsRowsFor(one: Outline, other: Outline): boolean {
  const tables = one.data.flatMap(({ writes = [] }) => writes.filter((mark) => mark.startsWith("relation:")));
  return other.data.length > 0 && tables.some((mark) => names(other, mark));
}

export interface Named {
  readonly kind: string;
  readonly name: string;
  readonly parent?: string;
}

/** Whether the object may be the migration's doing. PostgreSQL names the constraints and indexes that a migration does not after their table. */
export function isMadeBy({ kind, name, parent }: Named, outline: Outline): boolean {
  const words = wordSetOf(outline);
  const [own = "", whole] = [partsOfName(name).at(-1), parent && partsOfName(parent.replace(/^[^:]*:/, "")).at(-1)];
  if (kind === "column") return mentions(words, own) && mentions(words, whole ?? "");
  if (mentions(words, own)) return true;
  const columns =
    whole && own.startsWith(`${whole}_`) && own.slice(whole.length + 1).replace(/_?(p|f)?(key|idx|check|excl)\d*$/, "");
  return (
    typeof columns === "string" &&
    mentions(words, whole ?? "") &&
    (mentions(words, columns) || columns.split("_").every((word) => words.has(word)))
  );
}
