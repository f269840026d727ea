// In a table without a key, an update is journaled as the old rows, each with the row that it became.
import type { Session } from "../../postgres/session";
import { quietlyIn } from "../../rows/store";
import type { Field, Table } from "../../rows/tables";
import { arrayOf, cellsOf, ownRows, storedFields } from "../../shelf/fields";
import { pairsBetween } from "./similar-rows";
import { cellIn, netRows, NOTED } from "./watch";

/** One table's rows before and after, as `old` and `new`, in the order of `id`. One is NULL for a row that was added or removed. */
export const PAIRED = "pg_temp.lockstep_paired";

/** Fills PAIRED from what was noted. `intact` are the columns that the statement neither dropped nor retyped. */
export async function pairRows(
  session: Session,
  table: Table,
  { intact, isCopied }: { readonly intact: readonly Field[]; readonly isCopied: boolean },
): Promise<void> {
  const fill = async (pairs: string): Promise<void> => {
    await session.run(`CREATE TEMP TABLE IF NOT EXISTS lockstep_paired (id bigint, old text[], new text[]) ON COMMIT DROP;
      TRUNCATE ${PAIRED}; INSERT INTO ${PAIRED} SELECT row_number() OVER (), * FROM (${pairs}) pairs`);
  };
  if (isCopied) return fill(bySimilarity(table, intact));
  // One command notes all rows of one change of the table.
  const changes = `SELECT cmin::text::bigint AS command, CASE WHEN is_new THEN former ELSE cells END AS old,
    CASE WHEN is_new THEN cells END AS new FROM ${NOTED} WHERE relation = ${table.oid} AND (is_new OR NOT is_update)`;
  const { isOne } = await session.row<{ isOne: boolean }>(
    `SELECT min(command) = max(command) AS "isOne" FROM (${changes}) changes`,
  );
  await fill(isOne ? `SELECT old, new FROM (${changes}) changes` : inChains(changes));
  if (isOne) return;
  // What a row's trigger changes is noted before the change that fired it, which breaks the chain.
  const missing = `SELECT new FROM ${PAIRED} WHERE new IS NOT NULL
    EXCEPT ALL SELECT ${arrayOf(cellsOf(storedFields(table)))} COLLATE "default" FROM ${ownRows(table)} t LIMIT 1`;
  if ((await quietlyIn(session, table, () => session.rows(missing))).length > 0)
    await fill(bySimilarity(table, intact));
}

/** Follows each row from its first change to its last. A change takes the equal row that was written last, as brackets nest. */
function inChains(changes: string): string {
  return `
    WITH RECURSIVE changes AS MATERIALIZED (SELECT row_number() OVER () AS id, * FROM (${changes}) c),
    moves AS (
      SELECT id, cells, step, row_number() OVER same AS nth, sum(step) OVER same - least(step, 0) AS depth
      FROM changes, LATERAL (VALUES (old, -1), (new, 1)) v(cells, step) WHERE cells IS NOT NULL
      WINDOW same AS (PARTITION BY cells ORDER BY command, step, id)),
    links AS MATERIALIZED (
      SELECT id, next FROM (SELECT id, step, lead(id) OVER (PARTITION BY cells, depth ORDER BY nth) AS next FROM moves) m
      WHERE step = 1 AND next IS NOT NULL),
    chains AS (
      SELECT id AS first, id AS last FROM changes c WHERE NOT EXISTS (SELECT FROM links WHERE next = c.id)
      UNION ALL SELECT first, next FROM chains JOIN links ON id = last)
    SELECT f.old, l.new FROM chains JOIN changes f ON f.id = first JOIN changes l ON l.id = last
    WHERE NOT EXISTS (SELECT FROM links WHERE links.id = last) AND f.old IS DISTINCT FROM l.new`;
}

/** Where only the rows before and after are known, their values have to pair them. */
function bySimilarity(table: Table, intact: readonly Field[]): string {
  const side = (isNew: boolean): string =>
    `MATERIALIZED (SELECT row_number() OVER () AS id, cells FROM (${netRows(table, isNew)}) net)`;
  const compared = arrayOf(intact.map((field) => cellIn("cells", table, field)));
  const pairs = pairsBetween(
    `SELECT id, ${compared} AS cells FROM old_rows`,
    `SELECT id, ${compared} AS cells FROM new_rows`,
  );
  return `WITH old_rows AS ${side(false)}, new_rows AS ${side(true)}
    SELECT o.cells AS old, n.cells AS new FROM old_rows o LEFT JOIN (${pairs}) p ON p.earlier_id = o.id FULL JOIN new_rows n ON n.id = p.later_id`;
}

/** The columns in which paired rows differ, each with whether a value that was not NULL is among the old ones. */
export async function changedInPairs(
  session: Session,
  table: Table,
  intact: readonly Field[],
): Promise<{ field: Field; hasOverwritten: boolean }[]> {
  const fields = storedFields(table);
  const tests = fields.map((field) => {
    const old = cellIn("old", table, field);
    const differs = intact.includes(field) ? `${old} IS DISTINCT FROM ${cellIn("new", table, field)}` : "true";
    return `bool_or(${old} IS NOT NULL) FILTER (WHERE ${differs})`;
  });
  const { found } = await session.row<{ found: (boolean | null)[] }>(
    `SELECT ARRAY[${tests.join(", ")}]::bool[] AS found FROM ${PAIRED} WHERE old IS NOT NULL AND new IS NOT NULL`,
  );
  return fields.flatMap((field, at) => (found[at] === null ? [] : { field, hasOverwritten: found[at] === true }));
}
