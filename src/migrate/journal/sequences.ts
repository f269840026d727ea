import { mentions, wordsOf } from "../../model/migrations/words";
import { literal } from "../../postgres/quote";
import { attempt } from "../../postgres/savepoint";
import type { Session } from "../../postgres/session";
import { sameValue } from "../../schema/kind";
import type { Position, SequenceMove } from "./events";

const SEQUENCES = `
  SELECT format('%I.%I', nspname, relname) AS name, relname AS own, EXISTS (
    SELECT FROM pg_depend d LEFT JOIN pg_attrdef a ON classid = 'pg_attrdef'::regclass AND a.oid = objid
    WHERE (classid, objid) = ('pg_class'::regclass, c.oid) AND refobjid = ANY ($1)
       OR (refclassid, refobjid) = ('pg_class'::regclass, c.oid) AND adrelid = ANY ($1)) AS numbers
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE relkind = 'S' AND relpersistence <> 't' AND pg_has_role(relowner, 'USAGE')`;

/** The sequences that number the rows of the tables, and those that the code names. */
export async function sequencesOf(session: Session, tables: readonly number[], code = ""): Promise<string[]> {
  const words = new Set(wordsOf(code));
  const all = await session.rows<{ name: string; own: string; numbers: boolean }>(SEQUENCES, [tables]);
  return all.flatMap(({ name, own, numbers }) => (numbers || mentions(words, own) ? name : []));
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

/** RESTART gives the sequence new storage. Only then does a rollback take back this setval, and any later nextval. */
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

/** Moves a sequence on to a position, unless it is past that or cannot go there. */
export async function moveOn(session: Session, name: string, to: Position): Promise<void> {
  const now = (await readPositions(session, [name])).get(name);
  if (!now || !to.called) return;
  const { isAhead } = await session.row<{ isAhead: boolean }>(
    `SELECT $2::bigint BETWEEN seqmin AND seqmax AND ($2::bigint::numeric - $3) * seqincrement >= 0 AS "isAhead"
     FROM pg_sequence WHERE seqrelid = $1::regclass`,
    [name, to.position, now.position],
  );
  if (isAhead) await setPosition(session, name, to);
}

/** Moves a sequence back to a position, or to the highest number that its column has if that is further. */
export async function moveBackTo(session: Session, name: string, to: Position): Promise<void> {
  const [owner] = await session.rows<{ table: string; column: string }>(
    `SELECT refobjid::regclass::text AS "table", quote_ident(attname) AS "column" FROM pg_depend
       JOIN pg_attribute ON (attrelid, attnum) = (refobjid, refobjsubid) JOIN pg_sequence ON seqrelid = objid
     WHERE classid = 'pg_class'::regclass AND objid = to_regclass($1) AND deptype IN ('a', 'i') AND seqincrement > 0
       AND atttypid = ANY ('{int2, int4, int8}'::regtype[]) AND $2 BETWEEN seqmin AND seqmax`,
    [name, to.position],
  );
  if (!owner) return;
  await attempt(session, async () => {
    const query = `SELECT greatest(max(${owner.column}), ${to.position})::text AS position FROM ${owner.table}`;
    await setPosition(session, name, { ...(await session.row<{ position: string }>(query)), called: true });
  });
}
