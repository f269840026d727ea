// Gives tables the rows of earlier images, for a trial that is rolled back.
import type { Session } from "../postgres/session";
import { addForeignKeysOrNames, dropForeignKeys, readForeignKeys } from "./foreign-keys";
import { ABSENT, rowsOfImage, seeingRowsOf } from "./image";
import { hasSameKey, indexOfField, type Placed } from "./places";
import type { Field } from "./tables";
import { arrayOf, cellOf, fieldsNamed, ownRows, storedFields } from "../shelf/fields";
import { createFitTest, dropFitTest, fits, writeRows, type Send } from "./write";

const DIFFERING = "pg_temp.lockstep_differing";

/** With `onlyRemoves`, a table with a key only loses the rows that have come since. */
export async function rewind(
  session: Session,
  all: readonly Placed[],
  { send, onlyRemoves }: { readonly send: Send; readonly onlyRemoves: boolean },
): Promise<void> {
  if (all.length === 0) return;
  const keys = await readForeignKeys(
    session,
    all.map(({ table }) => table.oid),
  );
  await dropForeignKeys(session, keys);
  await createFitTest(session);
  for (const placed of all) {
    const { table } = placed;
    const query = await differences(session, placed);
    await seeingRowsOf(session, [table], () =>
      session.run(`CREATE TABLE ${DIFFERING} AS ${query}; ANALYZE ${DIFFERING}`),
    );
    const cells = storedFields(table).map((field, at) => {
      const earlier = `earlier[${at + 1}]`;
      // A column may have been added since, or have another type, or fewer labels.
      const isSure = field.type.base !== null && typeIn(placed, field) === field.type.name;
      const isUsable = isSure
        ? `${earlier} IS DISTINCT FROM ${ABSENT}`
        : `CASE WHEN ${earlier} = ${ABSENT} THEN false ELSE ${fits(earlier, field)} END`;
      return `CASE WHEN ${earlier} IS NOT DISTINCT FROM now[${at + 1}] OR ${isUsable} THEN ${earlier} WHEN now IS NULL THEN ${ABSENT} ELSE now[${at + 1}] END`;
    });
    const keepsRows = onlyRemoves && hasSameKey(placed);
    const changes = {
      removed: `SELECT part, place FROM ${DIFFERING} WHERE ${keepsRows ? "earlier IS NULL" : "true"}`,
      added: `SELECT ${arrayOf(cells)} AS cells FROM ${DIFFERING} WHERE earlier IS NOT NULL AND ${!keepsRows}`,
    };
    await writeRows(session, table, changes, send);
    await session.run(`DROP TABLE ${DIFFERING}`);
  }
  await dropFitTest(session);
  await addForeignKeysOrNames(session, keys);
}

function typeIn(placed: Placed, field: Field): string | undefined {
  return placed.image.columns[indexOfField(placed, field)]?.type.name;
}

/** The rows that the table and the image do not both have, each as it is `now` and as it was `earlier`. */
async function differences(session: Session, placed: Placed): Promise<string> {
  const { table, image } = placed;
  const fields = storedFields(table);
  const shared = fields.filter((field) => indexOfField(placed, field) >= 0);
  const isKeyed = hasSameKey(placed);
  const own = (side: string, field: Field): string => `${side}.f${indexOfField(placed, field)}`;
  const identity = (side: string): string[] =>
    (isKeyed ? fieldsNamed(table, table.key) : shared).map((field) => own(side, field));
  const numbered = (rows: string): string =>
    `SELECT *, ${isKeyed ? "1" : `row_number() OVER (PARTITION BY ${arrayOf(identity("s"))})`} AS nth FROM ${rows}`;
  const live = fields.map((field, at) => {
    const name = shared.includes(field) ? `f${indexOfField(placed, field)}` : `other${at}`;
    return { name, sql: `${cellOf(field)} COLLATE "default" AS ${name}` };
  });
  const now = `(SELECT ${["t.tableoid AS part", "t.ctid AS place", ...live.map(({ sql }) => sql)].join(", ")} FROM ${ownRows(table)} t) s`;
  const isSame = isKeyed
    ? identity("n").map((cell, at) => `${cell} = ${identity("e")[at]}`)
    : [`${arrayOf(identity("n"))} = ${arrayOf(identity("e"))}`, "n.nth = e.nth"];
  const differs = shared.map((field) => `${own("n", field)} IS DISTINCT FROM ${own("e", field)}`);
  const earlier = fields.map((field) => (shared.includes(field) ? own("e", field) : ABSENT));
  return `SELECT n.part, n.place, CASE WHEN n.nth > 0 THEN ${arrayOf(live.map(({ name }) => `n.${name}`))} END AS now,
      CASE WHEN e.nth > 0 THEN ${arrayOf(earlier)} END AS earlier
    FROM (${numbered(now)} OFFSET 0) n FULL JOIN (${numbered(await rowsOfImage(session, image))} OFFSET 0) e ON ${isSame.join(" AND ")}
    WHERE ${["n.nth IS NULL", "e.nth IS NULL", ...differs].join(" OR ")}`;
}
