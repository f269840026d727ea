// The positions of sequences and identity columns. A position follows its sequence, or else the column that it numbers.
import { shortName } from "../plan/wording";
import { literal } from "../postgres/quote";
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import type { ObjectOfKind, SchemaObject } from "../schema/schema";
import { newItemId } from "../store/items";
import { removeEntry, saveEntry, type Entry, type SequenceEntry } from "./entry";
import type { Job } from "./job";
import { seeingAllRows } from "./quiet";
import { columnsOf, destinationOf, rowsIn } from "./tables";
import { isNumber, typeOf, type Column } from "./value-type";

type Counter = ObjectOfKind<"sequence" | "identity">;
export type Position = Pick<SequenceEntry, "sequence" | "column" | "position" | "called">;

const isCounter = (object: SchemaObject | undefined): object is Counter =>
  object?.kind === "sequence" || object?.kind === "identity";
const sequenceOf = (counter: Counter): string => (counter.kind === "identity" ? counter.sequence : counter.name);
export const fits = (position: string, counter: Counter): boolean =>
  BigInt(position) >= BigInt(counter.min) && BigInt(position) <= BigInt(counter.max);

function columnOf(counter: Counter, schema: ObjectIndex): string | null {
  if (counter.kind === "identity") return counter.name;
  const users = schema.dependentsOf(counter.id).filter((dependent) => dependent.kind === "default");
  return schema.find("sequence-owner", counter.name)?.column ?? (users.length === 1 ? (users[0]?.name ?? null) : null);
}

export function counterFor(position: Position, schema: ObjectIndex): Counter | undefined {
  const all = [...schema.ofKind("sequence"), ...schema.ofKind("identity")];
  const byName = all.find((counter) => sequenceOf(counter) === position.sequence);
  return byName ?? all.find((counter) => position.column !== null && columnOf(counter, schema) === position.column);
}

function readPosition(session: Session, counter: Counter): Promise<Pick<Position, "position" | "called">> {
  return session.row(`SELECT last_value::text AS position, is_called AS called FROM ${sequenceOf(counter)}`);
}

/** The positions of the counters that the plan drops or alters, where they have been used. */
export async function takePositions({ session, actions }: Job): Promise<Position[]> {
  const positions: Position[] = [];
  for (const counter of [...actions.all.keys()].map((id) => actions.live.get(id)).filter(isCounter)) {
    const { position, called } = await readPosition(session, counter);
    if (called || position !== counter.start)
      positions.push({ sequence: sequenceOf(counter), column: columnOf(counter, actions.live), position, called });
  }
  return positions;
}

/** Moves a counter forward to a position, and never back. Returns false where the position is outside its bounds. */
export async function advance(
  session: Session,
  counter: Counter,
  to: Pick<Position, "position" | "called">,
): Promise<boolean> {
  if (!fits(to.position, counter)) return false;
  const now = await readPosition(session, counter);
  const ahead = (BigInt(to.position) - BigInt(now.position)) * BigInt(counter.increment);
  if (ahead > 0n || (ahead === 0n && to.called && !now.called)) {
    // setval alone would outlive a rollback. RESTART gives the sequence new storage, which does not.
    const sequence = sequenceOf(counter);
    await session.run(
      `ALTER SEQUENCE ${sequence} RESTART; SELECT setval(${literal(sequence)}, ${to.position}, ${to.called})`,
    );
  }
  return true;
}

/** Gives the counters that the plan made or altered their positions, and shelves the positions that have no counter. */
export async function putPositions(job: Job, taken: readonly Position[], entries: readonly Entry[]): Promise<void> {
  const { session, actions, origin, report, options } = job;
  for (const entry of entries.filter((own) => own.kind === "sequence")) {
    const counter = counterFor(entry, actions.target);
    const isDue = counter && (actions.all.has(counter.id) || options.restore.has(entry.oid));
    if (isDue && (await advance(session, counter, entry))) await removeEntry(session, entry);
  }
  for (const position of taken) {
    const counter = counterFor(position, actions.target);
    if (counter && (await advance(session, counter, position))) continue;
    await saveEntry(session, { ...position, ...origin, kind: "sequence", oid: newItemId(session) });
    report.done.push(`Shelved the position of ${shortName(position.sequence)}.`);
  }
}

/** Moves counters past the keys in the tables that got rows back, and in the columns that got a counter. */
export async function passKeys({ session, actions, moves }: Job): Promise<void> {
  const { target } = actions;
  const renumbered = [...actions.all.keys()].flatMap((id): Column[] => {
    const object = target.get(id);
    const column = (object?.kind === "identity" || object?.kind === "default") && target.find("column", object.name);
    return column && actions.live.has(column.id) ? [column] : [];
  });
  const refilled = [...moves.reloaded, ...moves.restoredRows.flatMap((entry) => destinationOf(entry, target) ?? [])];
  const restored = moves.retyped.flatMap(({ after }) => after);
  for (const column of new Set([
    ...restored,
    ...refilled.flatMap((table) => columnsOf(table, target)),
    ...renumbered,
  ])) {
    const byDefault = target.find("default", column.name);
    const used = byDefault && /^nextval\('.*'::regclass\)$/.test(byDefault.expression) ? byDefault.dependsOn : [];
    const counter = target.find("identity", column.name) ?? used.map((id) => target.get(id)).find(isCounter);
    if (!counter || !isNumber(typeOf(column, target)) || target.find("table", column.table)?.server) continue;
    const furthest = counter.increment.startsWith("-") ? "min" : "max";
    const { position } = await seeingAllRows(session, [column.table], target, () =>
      session.row<{ position: string | null }>(
        `SELECT round(${furthest}(${column.column})::numeric)::text AS position FROM ${rowsIn(column.table, target)}`,
      ),
    );
    if (position !== null && /^-?\d+$/.test(position)) await advance(session, counter, { position, called: true });
  }
}
