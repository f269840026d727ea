// A change of type by PostgreSQL's own ALTER. Before it, the values that would not come back go on the shelf.
import type { Actions } from "../plan/actions";
import { literal } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import { inTimeZone, UTC } from "../postgres/time-zone";
import { widens } from "../schema/kinds/column-casts";
import { storedRows, storeQuery } from "./stored-rows";
import { converterOf } from "./convert";
import { fieldsOf, removeEntry, saveEntry, UNANCHORED, type ValuesEntry } from "./entry";
import { shapeIn } from "./fields";
import { noteFormerType } from "./former-types";
import { fromBranch, NeedsReload, type Job } from "./job";
import { isSameRow } from "./matching";
import { quietly } from "./quiet";
import type { Retyping } from "./retyping";
import { rowsIn, treeOf } from "./tables";
import { inUtc, isRequired, isString, textOf, typeOf, type Column, type ValueType } from "./value-type";
import { sqlToWriteValues } from "./write-stored";

const CONVERTED = "pg_temp.lockstep_converted";

/** SQL over the row `t`. */
interface Conversion {
  /** The text of the new value. */
  readonly text: string;
  /** Whether it is written otherwise, and whether converting it back would not give the old one. */
  readonly differs: string;
  readonly isLost: string;
  /** The ALTER would refuse some of the lost values, so those are replaced before it. */
  readonly isRefused?: boolean;
}

interface Tally {
  readonly values: number;
  readonly differing: number;
  readonly lost: number;
}

/** Call it before the plan's statements. It gives what to do after them. */
export async function prepareRetyping(job: Job, retyping: Retyping, number: number): Promise<() => Promise<void>> {
  const { session, actions, report } = job;
  const { before, after, originals, isReturning } = retyping;
  const matched = `pg_temp.lockstep_originals_${number}`;
  const tally = await quietly(session, treeOf(before.table, actions.live), async () => {
    if (originals) await matchOriginals(job, before, originals, matched);
    const isOwn = originals ? `NOT EXISTS (SELECT FROM ${matched} s WHERE ${hasKeyOf(originals, actions)})` : "true";
    return shelveLostValues(job, retyping, `${rowsIn(before.table, actions.live)} t`, isOwn);
  });
  report.converted(tally.values, tally.lost, after.name);
  return async () => {
    if (isReturning) await noteFormerType(session, after);
    else if (tally.differing > tally.lost)
      await noteFormerType(session, after, { type: typeOf(before, actions.live), timeZone: job.timeZone });
    if (!originals) return;
    const rule = { onClash: "replace", from: `${matched} s` } as const;
    const sql = await sqlToWriteValues(session, shapeIn(actions.target, after.table), originals, rule);
    const restored = await quietly(session, treeOf(after.table, actions.target), () => session.run(sql));
    await session.run(`DROP TABLE ${matched}`);
    report.say("Restored", restored, "values", after.name, fromBranch(originals));
  };
}

function hasKeyOf(entry: ValuesEntry, { live }: Actions): string {
  return isSameRow(shapeIn(live, entry.table), entry);
}

/** Takes the originals of the values that nobody has edited off the shelf, into the table `matched`. */
async function matchOriginals(job: Job, column: Column, entry: ValuesEntry, matched: string): Promise<void> {
  const { session, actions, report } = job;
  const { all, key, value, left } = fieldsOf(entry);
  const cell = textOf(`t.${column.column}`, typeOf(column, actions.live));
  const found = await session.run(`
    CREATE TABLE ${matched} AS SELECT s.* FROM ${await storedRows(session, entry, "s")} JOIN ${rowsIn(column.table, actions.live)} t
      ON ${hasKeyOf(entry, actions)} WHERE ${cell} COLLATE "C" IS NOT DISTINCT FROM s.${left}`);
  await session.run(`ANALYZE ${matched}`);
  const others = `SELECT ARRAY[${all.join(", ")}] FROM ${await storedRows(session, entry, "s")} WHERE ${value} IS NOT NULL
    AND NOT EXISTS (SELECT FROM ${matched} m WHERE ${key.map((field) => `m.${field} = s.${field}`).join(" AND ")})`;
  const rest = found < entry.rows ? await storeQuery(session, others, all.length) : undefined;
  await removeEntry(session, entry);
  if (rest) await saveEntry(session, { ...entry, ...rest, present: rest.rows, state: "held" });
  report.stays(rest?.rows ?? 0, "values", column.name, "their rows were edited or deleted");
}

async function shelveLostValues(job: Job, retyping: Retyping, table: string, isOwn: string): Promise<Tally> {
  const { session, actions, origin, timeZone } = job;
  const { before, after, key } = retyping;
  const count = async ({ differs, isLost }: Conversion): Promise<Tally> =>
    inTimeZone(session, timeZone, () =>
      session.row<Tally>(`
      SELECT count(*)::int AS values, count(*) FILTER (WHERE ${differs})::int AS differing,
        ${isLost === differs ? `count(*) FILTER (WHERE ${differs})` : `count(*) FILTER (WHERE ${isLost})`}::int AS lost
      FROM ${table} WHERE t.${before.column} IS NOT NULL AND ${isOwn}`),
    );
  let conversion = byCast(retyping, job);
  let { result: tally } = await attempt(session, () => count(conversion));
  if (!tally) {
    conversion = await valueByValue(job, retyping);
    tally = await count(conversion);
  }
  if (tally.lost === 0) return tally;
  if (!key || (conversion.isRefused && !canReplaceValues(retyping, actions))) throw new NeedsReload(before.table);

  const lost = `t.${before.column} IS NOT NULL AND ${isOwn} AND ${conversion.isLost}`;
  const fields = [...key, before.column]
    .flatMap((name) => actions.live.find("column", `${before.table}.${name}`) ?? [])
    .map((column) => {
      const type = typeOf(column, actions.live);
      return { text: `${textOf(`t.${column.column}`, type)} COLLATE "C"`, type };
    });
  const converted = { text: conversion.text, type: typeOf(after, actions.target) };
  const stored = await storeConverted(job, [...fields, converted], `${table} WHERE ${lost}`);
  const place = { table: before.table, column: before.column, type: typeOf(before, actions.live), key: [...key] };
  if (!stored) return tally;
  const entry = { ...stored, ...origin, ...place, ...UNANCHORED, unique: true, present: stored.rows };
  await saveEntry(session, { ...entry, kind: "originals" });
  if (conversion.isRefused) {
    const value = isString(place.type) ? `s.f${key.length + 1}` : "NULL";
    await session.run(`UPDATE ${table} SET ${before.column} = ${value} FROM ${await storedRows(session, stored, "s")}
      WHERE ${hasKeyOf({ ...entry, kind: "originals" }, actions)}`);
  }
  return tally;
}

/** Picks and converts the rows in the database's zone, and stores their texts in UTC. */
async function storeConverted(
  { session, timeZone }: Job,
  fields: readonly { readonly text: string; readonly type: ValueType }[],
  rows: string,
): ReturnType<typeof storeQuery> {
  const query = `SELECT ARRAY[${fields.map(({ text }) => text).join(", ")}] AS cells FROM ${rows}`;
  if (timeZone === UTC) return storeQuery(session, query, fields.length);
  await inTimeZone(session, timeZone, () => session.run(`CREATE TABLE ${CONVERTED} AS ${query}`));
  // A new enum is not there yet, and its text is NULL.
  const texts = fields.map(({ text, type }, at) => (text === "NULL" ? text : inUtc(`c.cells[${at + 1}]`, type)));
  const stored = await storeQuery(session, `SELECT ARRAY[${texts.join(", ")}] FROM ${CONVERTED} c`, fields.length);
  await session.run(`DROP TABLE ${CONVERTED}`);
  return stored;
}

/** A required column needs a fill for such a value, and a key needs a stand-in. Those take a reload. */
function canReplaceValues({ before, after }: Retyping, { live, target }: Actions): boolean {
  const users = [...live.dependentsOf(before.id), ...target.dependentsOf(after.id)];
  return !isRequired(before, live) && !isRequired(after, target) && !users.some(({ kind }) => kind === "foreign-key");
}

function byCast({ before, after }: Retyping, { actions: { live, target }, timeZone }: Job): Conversion {
  const from = typeOf(before, live);
  const to = typeOf(after, target);
  const value = `t.${before.column}`;
  const old = textOf(`t.${before.column}`, from);
  const labels = target.find("enum", to.name)?.labels;
  if (labels) {
    const isKept = live.find("enum", from.name)?.labels.every((label) => labels.includes(label));
    const differs = isKept
      ? "false"
      : `${value}::text COLLATE "C" <> ALL (ARRAY[${labels.map(literal).join(", ")}]::text[])`;
    return { text: "NULL", differs, isLost: differs, isRefused: true };
  }
  const text = `${value}::${to.name}::text COLLATE "C"`;
  if (widens("text", to.name)) return { text, differs: "false", isLost: "false" };
  // In UTC these two name the same instants. Another zone may skip or repeat an hour.
  if (timeZone === UTC && from.name.replace(" without ", " with ") === to.name.replace(" without ", " with "))
    return { text, differs: String(from.name.startsWith("timestamp")), isLost: "false" };
  const differs = `${text} <> ${old}`;
  const comesBack = `${value}::${to.name}::${from.name}::text = ${old}`;
  return { text, differs, isLost: isString(from) || isString(to) ? differs : `NOT (${comesBack})` };
}

/** For text of which some does not convert by the plain cast. */
async function valueByValue({ session, actions }: Job, retyping: Retyping): Promise<Conversion> {
  const { before, after, key } = retyping;
  const from = typeOf(before, actions.live);
  const to = typeOf(after, actions.target);
  if (!key || !widens(from.name, "text") || !canReplaceValues(retyping, actions)) throw new NeedsReload(before.table);
  const old = `t.${before.column}::text COLLATE "C"`;
  const text = await (await converterOf({ session, nextNumber: () => 0 }, old, from, to)).careful();
  const differs = `${text} IS DISTINCT FROM ${old}`;
  return { text, differs, isLost: differs, isRefused: true };
}
