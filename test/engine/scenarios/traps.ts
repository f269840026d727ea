// What users of other schema tools report.
export const TRAPS = {
  "the database has a search_path of its own": {
    base: "CREATE SCHEMA app; CREATE TYPE app.e AS ENUM ('x'); CREATE FUNCTION app.f() RETURNS app.e RETURN 'x'::app.e",
    b: "CREATE TABLE app.t (e app.e DEFAULT app.f()); CREATE VIEW app.v AS TABLE app.t",
    rows: "DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET search_path = app', current_database()); END $$",
  },
  "IN and BETWEEN are stored in another form than written": {
    base: "CREATE TABLE t (state varchar(9), n int)",
    b: `ALTER TABLE t ADD CHECK (state IN ('a)', 'b AND ''c')), ADD CHECK (n BETWEEN 1 AND 5 AND n <> 3 OR n NOT BETWEEN 0 AND 9 OR n = 0);
        CREATE INDEX ON t (n) WHERE state NOT IN ('a', 'b'); CREATE VIEW v AS SELECT n FROM t WHERE n BETWEEN 1 AND 2 AND state IN ('x', 'y');
        CREATE DOMAIN d AS varchar CHECK (VALUE IN ('p', 'q')); CREATE POLICY p ON t USING (state IN ('a', 'b'))`,
  },
  "a policy reads a table that comes later": {
    b: "CREATE TABLE a (id int); CREATE TABLE z (id int); CREATE POLICY p ON a USING (id IN (SELECT id FROM z))",
  },
  "a view and a trigger come before their functions by name": {
    b: `CREATE FUNCTION z() RETURNS int RETURN 1; CREATE FUNCTION y() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
        CREATE VIEW a AS SELECT z(); CREATE TRIGGER b INSTEAD OF INSERT ON a FOR EACH ROW EXECUTE FUNCTION y()`,
  },
  "an SQL function's body reads a table that pg_depend does not know of": {
    base: "CREATE TABLE a (id int)",
    b: `CREATE TABLE z (n int); CREATE FUNCTION size() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM public.z';
        ALTER TABLE a ADD size bigint DEFAULT size(); CREATE MATERIALIZED VIEW m AS SELECT size()`,
    rows: "INSERT INTO a VALUES (1)",
    there: "SELECT a.size = m.size FROM a, m",
  },
  "a view's options change": {
    since: 15,
    base: "CREATE TABLE t (n int)",
    a: "CREATE VIEW v WITH (security_barrier) AS TABLE t",
    b: "CREATE VIEW v WITH (security_invoker) AS TABLE t WITH LOCAL CHECK OPTION",
  },
  "a new enum label is used in the same sync": {
    a: "CREATE TYPE e AS ENUM ('old'); CREATE TABLE t (e e DEFAULT 'old')",
    b: "CREATE TYPE e AS ENUM ('old', 'new'); CREATE TABLE t (e e DEFAULT 'new' CHECK (e <> 'new' OR true))",
    rows: "INSERT INTO t DEFAULT VALUES",
  },
  "a new enum label is a partition's bound": {
    a: "CREATE TYPE e AS ENUM ('old'); CREATE TABLE t (e e) PARTITION BY LIST (e); CREATE TABLE o PARTITION OF t FOR VALUES IN ('old')",
    b: `CREATE TYPE e AS ENUM ('old', 'new'); CREATE TABLE t (e e) PARTITION BY LIST (e); CREATE TABLE o PARTITION OF t FOR VALUES IN ('old');
        CREATE TABLE n PARTITION OF t FOR VALUES IN ('new')`,
    rows: "INSERT INTO t VALUES ('old')",
    rebuilds: true,
  },
  "a partition key comes after a dropped column": {
    a: "CREATE TABLE t (gone int, k int) PARTITION BY LIST (k); ALTER TABLE t DROP gone; CREATE TABLE p PARTITION OF t DEFAULT",
    b: "CREATE TABLE t (k int, added int) PARTITION BY LIST (k); CREATE TABLE p PARTITION OF t DEFAULT",
    rows: "INSERT INTO t VALUES (1)",
  },
  "a column becomes serial, and no sequence is left behind": {
    a: "CREATE TABLE t (id int NOT NULL)",
    b: "CREATE TABLE t (id bigserial, other serial)",
    rows: "INSERT INTO t VALUES (7)",
    there: "SELECT nextval('t_id_seq') = 8 AND other = 1 FROM t",
  },
  "text becomes jsonb, and the table keeps its rows": {
    a: "CREATE TABLE t (id int, doc text)",
    b: "CREATE TABLE t (id int, doc jsonb)",
    rows: `INSERT INTO t VALUES (1, '{"a":  1}'), (2, 'not json')`,
    there: `SELECT array_agg(doc ORDER BY id) = ARRAY['{"a": 1}', '"not json"']::jsonb[] FROM t`,
  },
};
