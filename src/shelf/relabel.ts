// Keeps the shelf's names in step with renames.
import * as v from "valibot";
import { inWorkingOrder, reversed } from "../plan/renames";
import { literal, nameParts, qualified } from "../postgres/quote";
import type { Session } from "../postgres/session";
import type { Rename } from "../protocol/review";
import { sameValue } from "../schema/kind";
import type { ObjectIndex } from "../schema/object-index";
import { Layout, storedRows, storeQuery } from "./stored-rows";
import {
  isOwned,
  objectOf,
  readEntries,
  removeEntry,
  saveEntry,
  type Entry,
  type Origin,
  type TableEntry,
} from "./entry";
import type { ValueType } from "./value-type";

/**
 * A migration may drop a table or a column and give its name to another. With `swaps`, what was shelved from the first
 * takes the name that the other has left, so that it does not come back into the other, and does when that is undone.
 * `spared` are entries to leave as they are.
 */
export async function relabelShelf(
  session: Session,
  renames: readonly Rename[],
  { swaps = false, spared = [] }: { swaps?: boolean; spared?: readonly number[] } = {},
): Promise<void> {
  for (const rename of inWorkingOrder(renames)) {
    for (const entry of await readEntries(session)) {
      if (isOwned(entry) || spared.includes(entry.oid)) continue;
      if (rename.kind !== "label") {
        const renamed = (swaps ? swapOf(rename) : [rename]).reduce(relabelled, entry);
        if (!sameValue(renamed, entry)) await saveEntry(session, renamed);
      } else if (entry.kind !== "sequence") await rewriteLabels(session, entry, rename);
    }
  }
}

function swapOf({ kind, from, to }: Rename): Rename[] {
  const home = nameParts(from).slice(0, -1);
  const taken = kind === "table" ? to : qualified(...home, ...nameParts(to).slice(-1));
  // Longer than any name can be.
  const aside = qualified(...home, "_".repeat(64));
  return [
    { kind, from: taken, to: aside },
    { kind, from, to },
    { kind, from: aside, to: from },
  ];
}

/** The entry as it is named after a rename of a table or a column. */
export function relabelled(entry: Entry, { kind, from, to }: Rename): Entry {
  const old = nameParts(from);
  const wanted = nameParts(to);
  const table = (name: string): string => (kind === "table" && name === from ? to : name);
  if (entry.kind === "sequence") {
    const parts = nameParts(entry.column ?? "");
    const isRenamed = sameValue(parts.slice(0, old.length), old);
    const column = kind === "table" ? [...wanted, ...parts.slice(2)] : [...parts.slice(0, 2), ...wanted.slice(2)];
    return isRenamed ? { ...entry, column: qualified(...column) } : entry;
  }
  const isOfTable = [entry.table, ...(entry.kind === "rows" ? entry.ancestors : [])].includes(
    qualified(...old.slice(0, 2)),
  );
  const name = (column: string): string =>
    kind === "column" && isOfTable && column === qualified(...old.slice(2)) ? qualified(...wanted.slice(2)) : column;
  const holder = <T extends { column: string }>(item: T): T => ({ ...item, column: name(item.column) });
  if (entry.kind !== "rows") return { ...holder(entry), table: table(entry.table), key: entry.key.map(name) };
  const { ancestors, columns, slots } = entry;
  return {
    ...entry,
    table: table(entry.table),
    ancestors: ancestors.map(table),
    columns: columns.map(holder),
    slots: slots.map(holder),
  };
}

/** Shelved labels are text, so a renamed label is renamed in them too. */
async function rewriteLabels(session: Session, entry: TableEntry, { from, to }: Rename): Promise<void> {
  const old = nameParts(from);
  const wanted = nameParts(to);
  const enumName = qualified(...old.slice(0, 2));
  const types: ({ type: ValueType; prefix?: string } | undefined)[] =
    entry.kind === "rows"
      ? [undefined, ...entry.columns, ...entry.slots.map(({ type }) => ({ type, prefix: "v" }))]
      : [...entry.key.map(() => undefined), entry, entry.kind === "originals" ? entry : undefined];
  if (!types.some((field) => field?.type.name === enumName || field?.type.name === `${enumName}[]`)) return;
  const fields = Array.from({ length: entry.width }, (_, at) => {
    const { type, prefix = "" } = types[at] ?? {};
    const before = old[2] ?? "";
    const after = wanted[2] ?? "";
    if (type?.name === enumName)
      return `CASE f${at} WHEN ${literal(prefix + before)} THEN ${literal(prefix + after)} ELSE f${at} END`;
    const isArray = type?.name === `${enumName}[]` && !prefix;
    return isArray ? `array_replace(f${at}::text[], ${literal(before)}, ${literal(after)})::text` : `f${at}`;
  });
  const stored = await storeQuery(
    session,
    `SELECT ARRAY[${fields.join(", ")}] FROM ${await storedRows(session, entry, "stored")}`,
    fields.length,
  );
  if (!stored) return;
  await saveEntry(session, { ...entry, oid: stored.oid, ...v.parse(Layout, stored) });
  await removeEntry(session, entry);
}

/** Of remembered renames, those that lead from a name which only the shelf still has to one that is about to be made. */
export function renamesOnShelf(
  remembered: readonly Rename[],
  entries: readonly Entry[],
  live: ObjectIndex,
  target: ObjectIndex,
): Rename[] {
  return [...remembered, ...reversed(remembered)].filter((rename) => {
    const from = `${rename.kind}:${rename.from}`;
    const to = `${rename.kind}:${rename.to}`;
    const isTaken = entries.some((entry) => objectOf(entry) === rename.to);
    const applies = !live.has(from) && !target.has(from) && !live.has(to) && target.has(to) && !isTaken;
    return applies && entries.some((entry) => !sameValue(relabelled(entry, rename), entry));
  });
}

/** Labels what this sync has shelved with the branch that it was left from. `owners` are by table or column. */
export async function labelByOwner(
  session: Session,
  entries: readonly Entry[],
  { shelvedAt }: Origin,
  owners: Readonly<Record<string, string | null>>,
): Promise<void> {
  for (const entry of entries.filter((own) => own.shelvedAt === shelvedAt)) {
    const names = [objectOf(entry), entry.kind === "sequence" ? (entry.column ?? "") : ""];
    const branch = names.map((name) => owners[name]).find((owner) => owner !== undefined);
    if (branch !== undefined) await saveEntry(session, { ...entry, branch });
  }
}
