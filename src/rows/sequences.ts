import * as v from "valibot";
import { mentions, wordsOf } from "../model/migrations/words";
import { literal } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import { sameValue } from "../schema/kind";

export const Position = v.object({ position: v.pipe(v.string(), v.regex(/^-?\d+$/)), called: v.boolean() });
export type Position = v.InferOutput<typeof Position>;
export const NamedPosition = v.object({ name: v.string(), ...Position.entries });
export type NamedPosition = v.InferOutput<typeof NamedPosition>;
export const SequenceMove = v.object({ name: v.string(), before: Position, after: Position });
export type SequenceMove = v.InferOutput<typeof SequenceMove>;

const SEQUENCES = `
  WITH numbering(oid) AS (
    SELECT objid FROM pg_depend WHERE (classid, refclassid) = ('pg_class'::regclass, 'pg_class'::regclass) AND refobjid = ANY ($1)
    UNION SELECT refobjid FROM pg_attrdef a JOIN pg_depend ON (classid, objid) = ('pg_attrdef'::regclass, a.oid)
    WHERE refclassid = 'pg_class'::regclass AND adrelid = ANY ($1))
  SELECT format('%I.%I', nspname, relname) AS name, relname AS own, c.oid IN (TABLE numbering) AS numbers
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE relkind = 'S' AND relpersistence <> 't' AND pg_has_role(relowner, 'USAGE')`;
const ONLY_NUMBERING = "AND c.oid = ANY (ARRAY(TABLE numbering))";

/** The sequences that number the rows of the tables, and those that the code names. */
export async function sequencesOf(session: Session, tables: readonly number[], code = ""): Promise<string[]> {
  // Only these move a sequence by its name.
  const words = new Set(/\b(nextval|setval|restart)\b/i.test(code) ? wordsOf(code) : []);
  const query = `${SEQUENCES} ${words.size === 0 ? ONLY_NUMBERING : ""}`;
  const all = await session.rows<{ name: string; own: string; numbers: boolean }>(query, [tables]);
  return all.flatMap(({ name, own, numbers }) => (numbers || mentions(words, own) ? name : []));
}

/** Of those that are there. */
export async function readAllPositions(session: Session, sequences: readonly string[]): Promise<NamedPosition[]> {
  if (sequences.length === 0) return [];
  const existing = await session.rows<{ name: string }>(
    "SELECT name FROM unnest($1::text[]) name JOIN pg_catalog.pg_sequence ON seqrelid = to_regclass(name)",
    [sequences],
  );
  return positionsOf(
    session,
    existing.map(({ name }) => name),
  );
}

/** Of sequences that are sure to be there. */
export async function positionsOf(session: Session, sequences: readonly string[]): Promise<NamedPosition[]> {
  const queries = sequences.map(
    (name) => `SELECT ${literal(name)} AS name, last_value::text AS position, is_called AS called FROM ${name}`,
  );
  return queries.length > 0 ? session.rows<NamedPosition>(queries.join(" UNION ALL ")) : [];
}

export async function readPositions(session: Session, sequences: readonly string[]): Promise<Map<string, Position>> {
  return new Map((await readAllPositions(session, sequences)).map(({ name, ...position }) => [name, position]));
}

/** RESTART gives the sequence new storage. Only then does a rollback take back this setval, and any later nextval. */
export async function setPosition(session: Session, name: string, { position, called }: Position): Promise<void> {
  await session.run(`ALTER SEQUENCE ${name} RESTART; SELECT setval(${literal(name)}, ${position}, ${called})`);
}

const ALL_SEQUENCES = `SELECT format('%I.%I', nspname, relname) AS name FROM pg_catalog.pg_class c
  JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace WHERE relkind = 'S' AND relpersistence <> 't'`;

const IS_READABLE = "has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE')";

export async function unreadableSequences(session: Session): Promise<string[]> {
  const rows = await session.rows<{ name: string }>(`${ALL_SEQUENCES} AND NOT (${IS_READABLE}) ORDER BY 1`);
  return rows.map(({ name }) => name);
}

async function readableSequences(session: Session): Promise<string[]> {
  const rows = await session.rows<{ name: string }>(`${ALL_SEQUENCES} AND ${IS_READABLE} ORDER BY 1`);
  return rows.map(({ name }) => name);
}

/** Of all that the role may read. */
export async function readOwnPositions(session: Session): Promise<NamedPosition[]> {
  return positionsOf(session, await readableSequences(session));
}

/** Of the sequences that both databases have. A position that the role may not read is left at its start. */
export async function copyPositions(from: Session, to: Session): Promise<void> {
  const wanted = new Set((await to.rows<{ name: string }>(ALL_SEQUENCES)).map(({ name }) => name));
  const names = (await readableSequences(from)).filter((name) => wanted.has(name));
  await setPositions(to, await positionsOf(from, names));
}

/** Only names that the database has go into SQL, as those of an import may be anything. */
export async function setPositions(session: Session, positions: readonly NamedPosition[]): Promise<void> {
  const own = await session.rows<{ name: string }>(`${ALL_SEQUENCES} AND pg_has_role(relowner, 'USAGE')`);
  const wanted = new Map(positions.map(({ name, ...position }) => [name, position]));
  const names = own.flatMap(({ name }) => (wanted.has(name) ? name : []));
  for (const { name, ...now } of await positionsOf(session, names)) {
    const position = wanted.get(name);
    if (position && !sameValue(position, now)) await setPosition(session, name, position);
  }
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

/** The integer column that an ascending sequence numbers, if the sequence can stand at `position`. */
async function ownerOf(
  session: Session,
  name: string,
  position: string,
): Promise<{ table: string; column: string } | undefined> {
  const [owner] = await session.rows<{ table: string; column: string }>(
    `SELECT refobjid::regclass::text AS "table", quote_ident(attname) AS "column" FROM pg_depend
       JOIN pg_attribute ON (attrelid, attnum) = (refobjid, refobjsubid) JOIN pg_sequence ON seqrelid = objid
     WHERE classid = 'pg_class'::regclass AND objid = to_regclass($1) AND deptype IN ('a', 'i') AND seqincrement > 0
       AND atttypid = ANY ('{int2, int4, int8}'::regtype[]) AND $2 BETWEEN seqmin AND seqmax`,
    [name, position],
  );
  return owner;
}

/** Moves a sequence on to the highest number that its column has. */
export async function movePastKeys(session: Session, name: string): Promise<void> {
  const now = (await readPositions(session, [name])).get(name);
  const owner = now && (await ownerOf(session, name, now.position));
  if (!owner) return;
  const { result } = await attempt(session, () =>
    session.row<{ position: string | null }>(`SELECT max(t.${owner.column})::text AS position FROM ${owner.table} t`),
  );
  if (result?.position) await moveOn(session, name, { position: result.position, called: true });
}

/** Moves a sequence back to a position, or to the highest number that its column has if that is further. */
export async function moveBackTo(session: Session, name: string, to: Position): Promise<void> {
  const owner = await ownerOf(session, name, to.position);
  if (!owner) return;
  await attempt(session, async () => {
    const query = `SELECT greatest(max(${owner.column}), ${to.position})::text AS position FROM ${owner.table}`;
    await setPosition(session, name, { ...(await session.row<{ position: string }>(query)), called: true });
  });
}
