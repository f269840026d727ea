/** SQL that adds and drops columns until the table has only `free` numbers left. */
export const wear = (table, free) => `DO $$ DECLARE adds text; drops text; BEGIN
  SELECT string_agg('ADD worn_' || n || ' int', ', '), string_agg('DROP worn_' || n, ', ') INTO adds, drops
  FROM pg_class, generate_series(1, 1600 - ${free} - relnatts) n WHERE oid = '${table}'::regclass;
  EXECUTE 'ALTER TABLE ${table} ' || adds;
  EXECUTE 'ALTER TABLE ${table} ' || drops;
END $$;`;
