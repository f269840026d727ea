import { partsOfName } from "../../model/migrations/marks";
import { mentions, wordsOf } from "../../model/migrations/words";
import { literal } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import { sameValue } from "../../schema/kind";
import type { ObjectIndex } from "../../schema/object-index";
import { columnsOf } from "../../shelf/tables";
import type { SequenceMove } from "./patch";

type Position = SequenceMove["before"];

/** The sequences that a statement names, and those that number the rows of the tables. */
export function sequencesInReach(sql: string, tables: readonly string[], schema: ObjectIndex): string[] {
  const words = new Set(wordsOf(sql));
  const parts = tables.flatMap((table) => columnsOf(table, schema)).flatMap(({ id }) => schema.partsOf(id));
  const used = new Set(parts.flatMap(({ id, dependsOn }) => [id, ...dependsOn]));
  const all = schema.all.flatMap((object) => {
    const name = object.kind === "identity" ? object.sequence : object.kind === "sequence" && object.name;
    return name && (used.has(object.id) || mentions(words, partsOfName(name).at(-1) ?? "")) ? name : [];
  });
  return [...new Set(all)];
}

export async function readPositions(session: Session, sequences: readonly string[]): Promise<Map<string, Position>> {
  const positions = new Map<string, Position>();
  for (const name of sequences) {
    const { exists } = await session.row<{ exists: boolean }>("SELECT to_regclass($1) IS NOT NULL AS exists", [name]);
    if (exists)
      positions.set(name, await session.row(`SELECT last_value::text AS position, is_called AS called FROM ${name}`));
  }
  return positions;
}

/** RESTART gives the sequence new storage. Only then does a rollback take back this setval, and any later one. */
export async function setPosition(session: Session, name: string, { position, called }: Position): Promise<void> {
  await session.run(`ALTER SEQUENCE ${name} RESTART; SELECT setval(${literal(name)}, ${position}, ${called})`);
}

export async function movesSince(session: Session, earlier: ReadonlyMap<string, Position>): Promise<SequenceMove[]> {
  return [...(await readPositions(session, [...earlier.keys()]))].flatMap(([name, after]) => {
    const before = earlier.get(name);
    return before && !sameValue(before, after) ? { name, before, after } : [];
  });
}

/** Moves back the sequences that nothing has used since. */
export async function moveBack(session: Session, moves: readonly SequenceMove[]): Promise<void> {
  const now = await readPositions(
    session,
    moves.map(({ name }) => name),
  );
  for (const { name, before, after } of moves)
    if (sameValue(now.get(name), after)) await setPosition(session, name, before);
}
