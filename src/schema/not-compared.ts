const THIS_DATABASE = "(SELECT oid FROM pg_database WHERE datname = current_database())";

/** What no kind reads, each with a query that finds it. */
const UNREAD: Readonly<Record<string, string>> = {
  "security labels": "SELECT FROM pg_seclabel",
  subscriptions: `SELECT FROM pg_subscription WHERE subdbid = ${THIS_DATABASE}`,
};

/** SQL for an array of the names of those that the database has. */
export const NOT_COMPARED = `array_remove(ARRAY[${Object.entries(UNREAD)
  .map(([name, query]) => `CASE WHEN EXISTS (${query}) THEN '${name}' END`)
  .join(", ")}], NULL)`;
