// Rows keep the numbers that they had. Where two would have the same, the one with the weaker claim gets the next free one.
import { literal } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import { moveOn, readPositions, setPosition, type Position } from "../sequences";
import type { Field, Table } from "../tables";
import { storedFields } from "../../shelf/fields";
import { cellAt, isNumbered, MERGED } from "./sides";
import { ABSENT } from "../image";

async function sequenceOf(session: Session, table: Table, { number }: Field): Promise<string | undefined> {
  const [found] = await session.rows<{ name: string }>(
    `SELECT format('%I.%I', nspname, relname) AS name FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
     WHERE relkind = 'S' AND c.oid IN (
       SELECT objid FROM pg_catalog.pg_depend WHERE (classid, refobjid, refobjsubid, deptype) = ('pg_class'::regclass, $1, $2, 'i')
       UNION SELECT refobjid FROM pg_catalog.pg_attrdef a JOIN pg_catalog.pg_depend ON (classid, objid) = ('pg_attrdef'::regclass, a.oid)
       WHERE (adrelid, adnum) = ($1, $2) AND refclassid = 'pg_class'::regclass)`,
    [table.oid, number],
  );
  return found?.name;
}

export class Numbers {
  /** The sequences that have been set to what the merged rows need. */
  readonly settled = new Set<string>();

  constructor(
    private readonly session: Session,
    /** By sequence: how far it had come, on the branch or since. What the run has drawn beyond that is free again. */
    private readonly reached: ReadonlyMap<string, Position>,
  ) {}

  /** First comes a row that was there before the migrations, then one that was left, then one that this run has made. */
  async resolve(table: Table): Promise<void> {
    const { session } = this;
    for (const field of storedFields(table).filter(isNumbered)) {
      const at = cellAt(table, field.column);
      const sequence = await sequenceOf(session, table, field);
      const claim = `CASE WHEN NOT stays THEN 3 WHEN today[${at}] = final[${at}] THEN 0 WHEN lft[${at}] = final[${at}] THEN 1 ELSE 2 END`;
      const position = this.reached.get(sequence ?? "")?.position ?? null;
      await session.run(`
        WITH claims AS (SELECT id, stays, final[${at}] AS number, ${claim} AS claim FROM ${MERGED}
          WHERE relation = ${table.oid} AND final[${at}] <> ${ABSENT}),
        losers AS (SELECT id, row_number() OVER (ORDER BY stays DESC, id) AS nth
          FROM (SELECT *, min(claim) OVER (PARTITION BY number) AS best FROM claims) c WHERE claim > best),
        highest AS (SELECT greatest(${literal(position)}::bigint, (SELECT max(number::bigint) FROM claims WHERE stays),
          (SELECT max(t.${field.column}) FROM ${table.name} t WHERE NOT EXISTS (SELECT FROM ${MERGED} m WHERE (m.part, m.place) = (t.tableoid, t.ctid))),
          (SELECT max(number::bigint) FROM claims WHERE NOT stays AND id NOT IN (SELECT id FROM losers))) AS number)
        UPDATE ${MERGED} m SET final[${at}] = (highest.number + nth)::text FROM losers, highest
        WHERE m.relation = ${table.oid} AND m.id = losers.id`);
    }
  }

  /** Call it once the rows are written. The sequences go on from the highest number that a row of this run has kept. */
  async settle(table: Table): Promise<void> {
    const { session } = this;
    for (const field of storedFields(table).filter(isNumbered)) {
      const sequence = await sequenceOf(session, table, field);
      const reached = this.reached.get(sequence ?? "");
      if (sequence === undefined || !reached) continue;
      const at = cellAt(table, field.column);
      const drawn = (await readPositions(session, [sequence])).get(sequence);
      if (!this.settled.has(sequence)) await setPosition(session, sequence, reached);
      this.settled.add(sequence);
      const { position } = await session.row<{ position: string | null }>(
        `SELECT greatest(max(t.${field.column}) FILTER (WHERE t.${field.column} <= $1),
           (SELECT max(final[${at}]::bigint) FROM ${MERGED} WHERE relation = ${table.oid} AND stays AND final[${at}] <> ${ABSENT}
            AND final[${at}] IS DISTINCT FROM lft[${at}] AND final[${at}] IS DISTINCT FROM today[${at}]))::text AS position FROM ${table.name} t`,
        [drawn?.called ? drawn.position : null],
      );
      if (position !== null) await moveOn(session, sequence, { position, called: true });
    }
  }
}
