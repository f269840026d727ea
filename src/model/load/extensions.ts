/** Extensions that work in one database of a server only. */
export const ONE_DATABASE = /^(pg_cron|pg_net)$/;

/** Those, and others whose install scripts reach beyond their database. */
export const NOT_BORROWED =
  /^(plpgsql|pg_cron|pg_net|pglogical|citus\w*|timescaledb\w*|pgsodium|supabase_vault|pg_graphql)$/;
