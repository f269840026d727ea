// Where nothing has taken back the tool's run of a migration, an edit of it shows only in rows that a second run changes.
// `SET plan = 'basic' WHERE plan IS NULL` changes none, and the rows do not say which of them it has filled.
import type { Node } from "libpg-query";
import type { Step } from "../../model/load/steps";
import { objectNameOf, partsOfName, type ObjectName } from "../../model/migrations/object-names";
import { readsRows } from "../../model/migrations/recorded";
import { writesOfBlock } from "../../model/migrations/row-effects";
import { rowEffectsOf } from "../../model/migrations/summary";
import { mentions, wordsOf } from "../../model/migrations/words";
import type { Statement } from "../../model/sql/statement";
import { bodiesOf, bodyOf, findAll, stringsOf } from "../../model/sql/tree";
import type { Session } from "../../postgres/session";
import { ABSENT } from "../../rows/image";
import { differ } from "../../rows/merge/decide";
import { cellAt, MERGED, type Sides } from "../../rows/merge/sides";
import { storedFields } from "../../shelf/fields";
import { bare, deedsOf } from "./counterparts";
import { objectNameOfColumn } from "./held-back";

/** An old statement whose effect is still in the rows, and which the new text does not have. */
export interface Replaced {
  /** Without what the old migration had made itself. Absent where only a run tells. */
  readonly writes?: readonly ObjectName[];
  readonly words: ReadonlySet<string>;
}

/** The same for trees that differ only in layout, brackets, or in naming the schema `public`. */
const spellingOf = (tree: unknown): string =>
  JSON.stringify(tree ?? null, (key, value: unknown) =>
    /(location|list_start|list_end)$/.test(key) || (key === "schemaname" && value === "public") ? undefined : value,
  );

const isSame = (a: unknown, b: unknown): boolean => spellingOf(a) === spellingOf(b);

const tableOf = (place: ObjectName): ObjectName => place.replace(/^column:(.*)\.[^.]*$/, "relation:$1");

/** Of a program that reads rows, the queries may be the same while what it does with them is not. */
export function replacedAmong(old: readonly Step[], fresh: readonly Step[]): Replaced[] {
  const made = deedsOf(old).flatMap(({ makes }) => makes);
  const spellings = new Set(fresh.map(({ statement }) => spellingOf(statement.tree ?? statement.text)));
  const replaced: Replaced[] = [];
  let hasOtherInputs = false;
  for (const { statement, effect } of rowEffectsOf(old.map((step) => step.statement))) {
    const { tree, text } = statement;
    const isKept = spellings.has(spellingOf(tree ?? text)) && !readsRows(text);
    if (effect?.kind === "support") hasOtherInputs ||= !isKept;
    if (!effect || effect.kind === "support") continue;
    if (!hasOtherInputs && (isKept || fresh.some((step) => supersedes(step.statement, statement)))) continue;
    const writes = (effect.writes ?? writesOfBlock(statement))?.map(bare);
    replaced.push({
      writes: writes?.filter((place) => !made.includes(place) && !made.includes(tableOf(place))),
      words: new Set(wordsOf(text)),
    });
  }
  return replaced;
}

/** Whether the new statement gives the same rows after the old one as in its place. */
function supersedes({ tree: fresh }: Statement, { tree: old }: Statement): boolean {
  return overwritesAll(fresh, old) || insertsMore(fresh, old);
}

function overwritesAll(fresh: Node | undefined, old: Node | undefined): boolean {
  const now = bodyOf(fresh, "UpdateStmt");
  const before = bodyOf(old, "UpdateStmt");
  if (!now || !before) return false;
  const meetsSameRows = isSame({ ...now, targetList: [] }, { ...before, targetList: [] });
  const meetsAllRows = !now.whereClause && !now.fromClause && now.relation?.relname === before.relation?.relname;
  const assigned = bodiesOf(now.targetList, "ResTarget").flatMap(({ name, indirection }) => (indirection ? [] : name));
  const read = findAll(fresh, "ColumnRef").map(({ fields }) => stringsOf(fields).at(-1));
  return (
    (meetsSameRows || meetsAllRows) &&
    bodiesOf(before.targetList, "ResTarget").every(({ name }) => assigned.includes(name) && !read.includes(name))
  );
}

function insertsMore(fresh: Node | undefined, old: Node | undefined): boolean {
  const now = bodyOf(fresh, "InsertStmt");
  const before = bodyOf(old, "InsertStmt");
  if (!now || !before || !isSame({ ...now, selectStmt: undefined }, { ...before, selectStmt: undefined })) return false;
  const rows = new Set(bodyOf(now.selectStmt, "SelectStmt")?.valuesLists?.map(spellingOf));
  return bodyOf(before.selectStmt, "SelectStmt")?.valuesLists?.every((row) => rows.has(spellingOf(row))) ?? false;
}

/** Whether one of them has written to the table, and no row of it shows what the edit changes. Call it while MERGED is filled. */
export async function hidesEdit(session: Session, sides: Sides, replaced: readonly Replaced[]): Promise<boolean> {
  const { table, today, handed } = sides;
  if (!today || !handed?.image.rows) return false;
  const names = [table.name, today.image.table];
  const relations = names.map((name) => bare(objectNameOf("relation", partsOfName(name))));
  const isWrittenAgain = (column: string): string => {
    const at = cellAt(table, column);
    return `(old IS NOT NULL AND handed[${at}] IS DISTINCT FROM ${ABSENT} AND ${differ(`old[${at}]`, `handed[${at}]`)})`;
  };
  const columns = storedFields(table).map(({ column }) => column);
  const inAnyRow = ["(old IS NULL) <> (handed IS NULL)", ...columns.map(isWrittenAgain)].join(" OR ");
  const inColumn = (place: ObjectName): string => {
    const isNamed = (column: string): boolean => names.some((name) => objectNameOfColumn(name, column) === place);
    const earlier = today.fields[today.image.columns.findIndex(({ column }) => isNamed(column))];
    const column = columns.find(isNamed) ?? earlier?.column;
    return column === undefined ? "false" : `handed IS NOT NULL AND ${isWrittenAgain(column)}`;
  };
  const signs = replaced.flatMap(({ writes, words }) => {
    if (!writes) return names.some((name) => mentions(words, partsOfName(name).at(-1) ?? "")) ? inAnyRow : [];
    const own = writes.filter((place) => relations.includes(tableOf(place)));
    return own.map((place) => (relations.includes(place) ? inAnyRow : inColumn(place)));
  });
  if (signs.length === 0) return false;
  const { isShown } = await session.row<{ isShown: boolean }>(
    `SELECT ${[...new Set(signs)].map((sign) => `bool_or(${sign}) IS TRUE`).join(" AND ")} AS "isShown"
     FROM ${MERGED} WHERE relation = ${table.oid}`,
  );
  return !isShown;
}
