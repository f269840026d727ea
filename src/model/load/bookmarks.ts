// Which script made each object, as the catalog tells. Reading the whole schema around each script would take longer
// than the load. But OIDs and transaction ids only grow, so it is enough to note both where each script begins.
import type { Session } from "../../postgres/session";
import { FIRST_USER_OID, relationAddress } from "../../schema/catalog-sql";
import type { Statement } from "../sql/statement";

/** A large object is in no schema, so no migration meets it. The savepoint gives what follows a new transaction id. */
export const BOOKMARK: Statement = {
  text: "SAVEPOINT lockstep_bookmark; SELECT pg_catalog.lo_create(0)",
  file: "",
  line: 1,
  column: 1,
};

/** A column has no OID. Its row shows who wrote it last, where that was not with the table's system columns. */
const QUERY = `SELECT
  (SELECT pg_catalog.json_agg(ARRAY[oid::bigint, pg_catalog.age(xmin)] ORDER BY pg_catalog.age(xmin) DESC)
   FROM pg_catalog.pg_largeobject_metadata) AS bookmarks,
  (SELECT pg_catalog.json_object_agg(${relationAddress("a.attrelid", "a.attnum")}, pg_catalog.age(a.xmin))
   FROM pg_catalog.pg_attribute a JOIN pg_catalog.pg_attribute own ON own.attrelid = a.attrelid AND own.attnum = -1
   WHERE a.attrelid >= ${FIRST_USER_OID} AND a.attnum > 0 AND NOT a.xmin = own.xmin) AS "columnAges"`;

interface Answer {
  readonly bookmarks: readonly (readonly [oid: number, age: number])[] | null;
  readonly columnAges: Readonly<Record<string, number>> | null;
}

/** For an object's address, the place of the script that made it, or -1. For a column, of the last one that changed it. */
export type MakerAt = (address: string | undefined) => number;

/** Undefined where the scripts have made large objects of their own, or the server's OIDs have wrapped around. */
export async function readMakers(session: Session, scriptCount: number): Promise<MakerAt | undefined> {
  const answer = await session.row<Answer>(QUERY);
  const bookmarks = answer.bookmarks ?? [];
  const isAscending = bookmarks.every(([oid], at) => oid > (bookmarks[at - 1]?.[0] ?? 0));
  if (bookmarks.length !== scriptCount || !isAscending) return undefined;
  return (address = "") => {
    const age = answer.columnAges?.[address];
    const oid = Number(address.split(":")[1]);
    return bookmarks.findLastIndex((bookmark) => (age === undefined ? bookmark[0] < oid : bookmark[1] >= age));
  };
}
