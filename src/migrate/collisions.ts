// What migrations have to do with each other and with objects. Where the catalog has not told, the names in their texts do.
import type { Summary } from "../model/migrations/facts";
import { partsOfObjectName, partsOfName, type ObjectName } from "../model/migrations/object-names";
import { mentions } from "../model/migrations/words";

const wordSets = new WeakMap<Summary, ReadonlySet<string>>();

function wordSetOf(summary: Summary): ReadonlySet<string> {
  const words = wordSets.get(summary) ?? new Set(summary.words);
  wordSets.set(summary, words);
  return words;
}

/** Whether the migration may well use the object, or with `depth` 1 the table that a column is in. */
function names(summary: Summary, objectName: ObjectName, depth = 2): boolean {
  const words = wordSetOf(summary);
  const isPart = /^(column|label|constraint|trigger|policy):/.test(objectName);
  const parts = partsOfObjectName(objectName).slice(isPart ? -2 : -1);
  return parts.slice(0, depth).every((part) => mentions(words, part));
}

function reshapes(one: Summary, other: Summary, depth: number): boolean {
  return one.effects.some((effect) => {
    const objectNames = effect.does === "rename" ? [effect.objectName, effect.to] : [effect.objectName];
    const movesData = effect.does !== "create" && effect.does !== "alter" && effect.objectName.startsWith("column:");
    return objectNames.some((objectName) => names(other, objectName, movesData ? depth : 2));
  });
}

function rewrites(one: Summary, other: Summary): boolean {
  if (other.data.length === 0 && !other.effects.some(({ does }) => does === "drop" || does === "retype")) return false;
  const written = other.data.flatMap(({ writes = [] }) => writes);
  return one.data.some(({ writes }) =>
    writes
      ? writes.some((objectName) => names(other, objectName))
      : other.data.some((each) => !each.writes) || written.some((objectName) => names(one, objectName, 1)),
  );
}

/** Whether it drops or retypes something. Without a journal, those values do not come back. */
export function losesValues({ effects }: Summary): boolean {
  return effects.some(
    ({ does, objectName }) => does === "retype" || (does === "drop" && /^(relation|column|label):/.test(objectName)),
  );
}

export function namesAny(summary: Summary, objectNames: readonly ObjectName[]): boolean {
  return objectNames.some((objectName) => names(summary, objectName));
}

/** Whether one writes rows that the other reads or writes. */
export function shareRows(a: Summary, b: Summary): boolean {
  return rewrites(a, b) || rewrites(b, a);
}

/** Whether one makes, renames or drops what the other names. */
export function shareObjects(a: Summary, b: Summary): boolean {
  return reshapes(a, b, 2) || reshapes(b, a, 2);
}

/** Whether they share objects or rows. A journal also depends on the key of each table that it has rows of. */
export function shareAnything(a: Summary, b: Summary): boolean {
  return reshapes(a, b, 1) || reshapes(b, a, 1) || shareRows(a, b);
}

/** Whether `one` may add rows to a table whose rows `other` changes. */
export function addsRowsFor(one: Summary, other: Summary): boolean {
  const tables = one.data.flatMap(({ writes = [] }) =>
    writes.filter((objectName) => objectName.startsWith("relation:")),
  );
  return other.data.length > 0 && tables.some((objectName) => names(other, objectName));
}

export interface Named {
  readonly kind: string;
  readonly name: string;
  readonly parent?: string;
}

export function isListedAsMadeBy({ kind, name }: Named, { made }: Summary): boolean {
  return made?.ids.includes(`${kind}:${name}`) ?? false;
}

/** Whether the object may be the migration's doing. The catalog does not show what a migration has changed or dropped. */
export function isMadeBy(object: Named, summary: Summary): boolean {
  return isListedAsMadeBy(object, summary) || (!summary.made?.isAll && isNamedBy(object, summary));
}

/** PostgreSQL names the constraints and indexes that a migration does not after their table. */
function isNamedBy({ kind, name, parent }: Named, summary: Summary): boolean {
  const words = wordSetOf(summary);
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
