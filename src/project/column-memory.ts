// The columns that a database has been seen to have. One that is gone, and that Lockstep did not remove, took its values with it.
import { join } from "node:path";
import * as v from "valibot";
import { readText, writeText } from "../files";
import type { ObjectIndex } from "../schema/object-index";
import { objectOf, type Entry } from "../shelf/entry";
import { columnsOf } from "../shelf/tables";
import { known, Unknown } from "../unknown";
import { fileNameFor, userFolder } from "../workspace/home";
import type { Context } from "./database";
import { identityOfDatabase } from "./guard";

const Table = v.object({
  name: v.string(),
  /** How many column numbers the table has used. With fewer, it is another table of the same name. */
  slots: v.number(),
  columns: v.array(v.string()),
  /** Those whose values should be on the shelf. */
  shelved: v.array(v.string()),
});
type Table = v.InferOutput<typeof Table>;
const Stored = v.object({ version: v.literal(1), tables: v.array(Table) });

function fileOf({ project, databaseOid }: Context): string {
  const name = fileNameFor(identityOfDatabase(project), String(databaseOid));
  return join(userFolder(), "databases", `${name}.columns.json`);
}

function tablesIn(text: string | undefined, file: string): Table[] | Unknown {
  if (text === undefined) return [];
  const stored = v.safeParse(v.pipe(v.string(), v.parseJson(), Stored), text);
  if (stored.success) return stored.output.tables;
  return new Unknown(
    `The list of columns in ${file} is damaged, or from a newer Lockstep.`,
    "Update Lockstep, or delete that file.",
  );
}

/** Of the tables that `live` still has, each with the columns that it lacks. */
function absentFrom(live: ObjectIndex, tables: readonly Table[]): Table[] {
  return tables
    .filter(({ name, slots }) => (live.find("table", name)?.usedColumnSlots ?? -1) >= slots)
    .map((table) => {
      const isAbsent = (column: string): boolean => !live.has(`column:${table.name}.${column}`);
      return { ...table, columns: table.columns.filter(isAbsent), shelved: table.shelved.filter(isAbsent) };
    });
}

/** By their qualified names. */
export interface AbsentColumns {
  /** Gone from their tables by other means than a sync. */
  readonly vanished: ReadonlySet<string>;
  /** Removed by a sync, which shelved their values. */
  readonly shelved: ReadonlySet<string>;
}

export function recallAbsentColumns(context: Context, live: ObjectIndex): AbsentColumns {
  const file = fileOf(context);
  const tables = absentFrom(live, known(tablesIn(readText(file, { isLarge: true }), file), "settings"));
  const named = (list: "columns" | "shelved"): Set<string> =>
    new Set(tables.flatMap((table) => table[list].map((column) => `${table.name}.${column}`)));
  return { vanished: named("columns"), shelved: named("shelved") };
}

/** A sync, by what it started from and the shelf that it left. */
interface Sync {
  readonly before: ObjectIndex;
  readonly shelfBefore: readonly Entry[];
  readonly shelfAfter: readonly Entry[];
}

export function rememberColumns(context: Context, live: ObjectIndex, sync?: Sync): void {
  const { before = live, shelfBefore = [], shelfAfter = [] } = sync ?? {};
  const file = fileOf(context);
  const text = readText(file, { isLarge: true });
  const earlier = tablesIn(text, file);
  // A newer Lockstep's file is left as it is.
  if (earlier instanceof Unknown) return;
  const absent = new Map(absentFrom(before, earlier).map((table) => [table.name, table]));
  const wasOnShelf = new Set(shelfBefore.map(objectOf));
  const waiting = shelfAfter.flatMap((entry) =>
    entry.kind === "column" && entry.state === "waiting" && entry.present > 0 ? entry : [],
  );
  const tables = live.ofKind("table").map(({ name, usedColumnSlots }): Table => {
    const { columns: vanished = [], shelved = [] } = absent.get(name) ?? {};
    const present = columnsOf(name, live).map(({ column }) => column);
    const stillShelved = [
      ...shelved.filter((column) => !wasOnShelf.has(`${name}.${column}`)),
      ...waiting.flatMap(({ table, column }) => (table === name ? column : [])),
    ];
    return {
      name,
      slots: usedColumnSlots,
      columns: [...new Set([...present, ...vanished])],
      shelved: [...new Set(stillShelved)].filter((column) => !present.includes(column)),
    };
  });
  const now = JSON.stringify({ version: 1, tables });
  if (now !== text) writeText(file, now);
}
