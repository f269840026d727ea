import { FIRST_USER_OID } from "./catalog-sql";

const userRowsOf = (catalog: string): string =>
  `SELECT FROM ${catalog} x WHERE x.oid >= ${FIRST_USER_OID} AND NOT EXISTS (
     SELECT FROM pg_depend WHERE classid = x.tableoid AND objid = x.oid AND deptype IN ('e', 'i'))`;

const THIS_DATABASE = "(SELECT oid FROM pg_database WHERE datname = current_database())";

/** What no kind reads, each with a query that finds it. */
const UNREAD: Readonly<Record<string, string>> = {
  "access methods": userRowsOf("pg_am"),
  transforms: userRowsOf("pg_transform"),
  "security labels": "SELECT FROM pg_seclabel",
  subscriptions: `SELECT FROM pg_subscription WHERE subdbid = ${THIS_DATABASE}`,
};

/** SQL for an array of the names of those that the database has. */
export const NOT_COMPARED = `array_remove(ARRAY[${Object.entries(UNREAD)
  .map(([name, query]) => `CASE WHEN EXISTS (${query}) THEN '${name}' END`)
  .join(", ")}], NULL)`;
