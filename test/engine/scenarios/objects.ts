const T = "CREATE TABLE t (id int PRIMARY KEY, name text)";
const onTable = (scenario) => ({ base: T, rows: "INSERT INTO t VALUES (1, 'a')", ...scenario });
const NOTHING = "CREATE FUNCTION nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END'";
const BOTH_ROLES = "GRANT USAGE ON SCHEMA public TO scenario_reader, scenario_writer";
const ORDERING = `CREATE FUNCTION shorter(text, text) RETURNS bool IMMUTABLE RETURN length($1) < length($2);
  CREATE FUNCTION longer(text, text) RETURNS bool IMMUTABLE RETURN length($1) > length($2);
  CREATE FUNCTION by_length(text, text) RETURNS int IMMUTABLE RETURN length($1) - length($2)`;

export const OBJECTS = {
  "a view gains a column, and another loses one": onTable({
    a: "CREATE VIEW v AS SELECT id FROM t; CREATE VIEW w AS SELECT id, name FROM t; CREATE VIEW top AS SELECT v.id FROM v, w",
    b: "CREATE VIEW v AS SELECT id, name FROM t; CREATE VIEW w AS SELECT name FROM t; CREATE VIEW top AS SELECT v.id FROM v, w",
  }),
  "two views swap which reads the other": onTable({
    a: "CREATE VIEW v AS SELECT id FROM t; CREATE VIEW w AS TABLE v",
    b: "CREATE VIEW w AS SELECT id FROM t; CREATE VIEW v AS TABLE w",
  }),
  "a view's column has a default and a comment": onTable({
    base: `${T}; CREATE VIEW v AS TABLE t`,
    b: "ALTER VIEW v ALTER name SET DEFAULT 'x'; COMMENT ON COLUMN v.name IS 'what it is called'",
  }),
  "a view rests on a primary key": onTable({
    a: "CREATE VIEW v AS SELECT id, name FROM t GROUP BY id",
    b: "ALTER TABLE t RENAME CONSTRAINT t_pkey TO key; CREATE VIEW v AS SELECT id, name FROM t GROUP BY id",
  }),
  "a view and a function that need each other": {
    a: `CREATE VIEW v AS SELECT 1 AS n; CREATE FUNCTION size(v) RETURNS int RETURN 1;
        CREATE OR REPLACE VIEW v AS SELECT size(NULL) AS n`,
  },
  "a view lists a table's columns in an order that the table has not": {
    a: "CREATE TABLE t (b int); CREATE FUNCTION f() RETURNS SETOF t LANGUAGE sql AS 'TABLE t'; CREATE VIEW v AS SELECT b FROM f()",
    b: "CREATE TABLE t (a int, b int); CREATE FUNCTION f() RETURNS SETOF t LANGUAGE sql AS 'TABLE t'; CREATE VIEW v AS SELECT a, b FROM f()",
    rows: "INSERT INTO t VALUES (2)",
    there: "SELECT b = 2 AND a IS NULL FROM v",
    rebuilds: true,
  },
  "materialized views are filled again, in order": onTable({
    a: "CREATE MATERIALIZED VIEW z AS SELECT id FROM t; CREATE MATERIALIZED VIEW y AS TABLE z; CREATE MATERIALIZED VIEW idle AS TABLE z WITH NO DATA",
    b: `CREATE MATERIALIZED VIEW z WITH (fillfactor = 50) AS SELECT id + 1 AS id FROM t; CREATE MATERIALIZED VIEW y AS TABLE z;
        CREATE UNIQUE INDEX ON y (id); ALTER MATERIALIZED VIEW y ALTER id SET STATISTICS 5; CREATE MATERIALIZED VIEW idle AS TABLE z WITH NO DATA`,
    there: "SELECT id = 2 AND NOT (SELECT ispopulated FROM pg_matviews WHERE matviewname = 'idle') FROM y",
  }),
  "a function's body, settings, parameters and result": onTable({
    a: `CREATE FUNCTION f(a int) RETURNS int LANGUAGE sql AS 'SELECT 1'; CREATE FUNCTION g(a int DEFAULT 1) RETURNS int RETURN a;
        CREATE FUNCTION h() RETURNS int RETURN 1; CREATE VIEW v AS SELECT f(1), g(1), h(); ALTER TABLE t ALTER id SET DEFAULT h()`,
    b: `CREATE FUNCTION f(a int) RETURNS int LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = '' AS 'BEGIN RETURN 2; END';
        CREATE FUNCTION g(b int) RETURNS int RETURN b; CREATE FUNCTION h() RETURNS bigint RETURN 1;
        CREATE VIEW v AS SELECT f(1), g(1), h(); ALTER TABLE t ALTER id SET DEFAULT h()`,
  }),
  "an index and a generated column follow their function": {
    ...Object.fromEntries(
      Object.entries({ a: 2, b: 3 }).map(([side, factor]) => [
        side,
        `CREATE FUNCTION scale(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1 * ${factor}; END';
         CREATE TABLE t (n int, scaled int GENERATED ALWAYS AS (scale(n)) STORED); CREATE INDEX ON t (scale(n))`,
      ]),
    ),
    rows: "INSERT INTO t VALUES (5)",
    there: "SET enable_seqscan = off; SELECT scaled = 15 FROM t WHERE scale(n) = 15",
  },
  "a function becomes a procedure": {
    a: "CREATE FUNCTION work(n int) RETURNS void LANGUAGE sql AS ''",
    b: "CREATE PROCEDURE work(n int, OUT done bool) LANGUAGE sql AS 'SELECT true'; COMMENT ON PROCEDURE work IS 'does it'",
  },
  aggregates: onTable({
    a: "CREATE AGGREGATE total(int) (sfunc = int4pl, stype = int, initcond = 0); CREATE VIEW v AS SELECT total(id) FROM t",
    b: `CREATE AGGREGATE total(int) (sfunc = int4pl, stype = int, combinefunc = int4pl, parallel = safe, msfunc = int4pl, minvfunc = int4mi, mstype = int, sortop = <);
        CREATE AGGREGATE tally(*) (sfunc = int8inc, stype = bigint, initcond = 0); COMMENT ON AGGREGATE tally(*) IS 'counts';
        CREATE AGGREGATE middle(float8 ORDER BY anyelement) (sfunc = ordered_set_transition, stype = internal, finalfunc = percentile_disc_final, finalfunc_extra);
        REVOKE ALL ON FUNCTION tally() FROM PUBLIC; CREATE VIEW v AS SELECT total(id) FROM t`,
  }),
  "triggers, and when they fire": onTable({
    base: `${T}; ${NOTHING}`,
    a: "CREATE TRIGGER one BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION nothing(); CREATE TRIGGER two AFTER DELETE ON t EXECUTE FUNCTION nothing()",
    b: `CREATE TRIGGER one BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION nothing(); ALTER TABLE t ENABLE REPLICA TRIGGER one;
        CREATE CONSTRAINT TRIGGER two AFTER UPDATE ON t DEFERRABLE FOR EACH ROW WHEN (OLD.id <> NEW.id) EXECUTE FUNCTION nothing('x')`,
  }),
  rules: onTable({
    a: "CREATE RULE keep AS ON DELETE TO t DO INSTEAD NOTHING",
    b: "CREATE RULE keep AS ON DELETE TO t DO INSTEAD UPDATE t SET name = NULL; CREATE RULE tell AS ON INSERT TO t DO NOTIFY x; ALTER TABLE t DISABLE RULE tell",
  }),
  "row security and policies": onTable({
    a: "CREATE POLICY p ON t USING (id > 0) WITH CHECK (id > 1); CREATE POLICY q ON t FOR SELECT USING (true)",
    b: `ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY; CREATE POLICY p ON t TO scenario_reader USING (id > 5);
        CREATE POLICY q ON t AS RESTRICTIVE FOR DELETE USING (true); COMMENT ON POLICY q ON t IS 'strict'`,
  }),
  "extended statistics": onTable({
    a: "CREATE STATISTICS s (ndistinct) ON id, name FROM t",
    b: "CREATE STATISTICS s ON id, lower(name) FROM t; ALTER STATISTICS s SET STATISTICS 20",
  }),
  "an event trigger that would refuse the sync": {
    base: "CREATE FUNCTION refuse() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END'",
    a: "CREATE TABLE t (); CREATE EVENT TRIGGER guard ON sql_drop EXECUTE FUNCTION refuse()",
    b: `CREATE EVENT TRIGGER guard ON sql_drop EXECUTE FUNCTION refuse();
        CREATE EVENT TRIGGER idle ON ddl_command_start WHEN TAG IN ('DROP VIEW') EXECUTE FUNCTION refuse(); ALTER EVENT TRIGGER idle DISABLE`,
  },
  publications: onTable({
    a: "CREATE PUBLICATION some_tables FOR TABLE t WITH (publish = 'insert')",
    b: "CREATE PUBLICATION some_tables WITH (publish_via_partition_root); CREATE PUBLICATION everything FOR ALL TABLES",
  }),
  "a publication's filters, columns and schemas": onTable({
    since: 15,
    a: "CREATE PUBLICATION p FOR TABLE t (id, name) WHERE (id > 1)",
    b: "ALTER TABLE t ALTER name TYPE int USING 0; CREATE SCHEMA s; CREATE PUBLICATION p FOR TABLE t WHERE (id > 2), TABLES IN SCHEMA s",
  }),
  "a publication of all sequences, and of all tables but one": onTable({
    since: 19,
    a: "CREATE PUBLICATION p FOR ALL SEQUENCES",
    b: "CREATE PUBLICATION p FOR ALL TABLES EXCEPT (TABLE t)",
  }),
  "wrappers, servers, mappings and foreign tables": {
    a: `CREATE FOREIGN DATA WRAPPER w OPTIONS (a '1'); CREATE SERVER s VERSION '1' FOREIGN DATA WRAPPER w OPTIONS (x 'it''s');
        CREATE USER MAPPING FOR PUBLIC SERVER s OPTIONS ("user" 'u'); CREATE FOREIGN TABLE f (id int OPTIONS (k 'v'), gone text) SERVER s`,
    b: `CREATE FOREIGN DATA WRAPPER w OPTIONS (a '2', b '3'); CREATE SERVER s FOREIGN DATA WRAPPER w; GRANT USAGE ON FOREIGN SERVER s TO PUBLIC;
        CREATE USER MAPPING FOR CURRENT_USER SERVER s; CREATE FOREIGN TABLE f (id text NOT NULL DEFAULT 'x' CHECK (id <> '')) SERVER s OPTIONS (o 'p')`,
  },
  "a server is rebuilt under its tables": {
    base: "CREATE FOREIGN DATA WRAPPER w",
    a: "CREATE SERVER s TYPE 'old' FOREIGN DATA WRAPPER w; CREATE USER MAPPING FOR PUBLIC SERVER s; CREATE FOREIGN TABLE f (id int) SERVER s",
    b: "CREATE SERVER s TYPE 'new' FOREIGN DATA WRAPPER w; CREATE FOREIGN TABLE f (id int) SERVER s",
  },
  "operators, a class and a family, under an index": onTable({
    base: `${T}; ${ORDERING}`,
    a: "CREATE OPERATOR <# (function = shorter, leftarg = text, rightarg = text)",
    b: `CREATE OPERATOR <# (function = shorter, leftarg = text, rightarg = text, commutator = >#, restrict = scalarltsel);
        CREATE OPERATOR ># (function = longer, leftarg = text, rightarg = text, commutator = <#);
        CREATE OPERATOR CLASS length_ops FOR TYPE text USING btree AS OPERATOR 1 <#, FUNCTION 1 by_length(text, text);
        ALTER OPERATOR FAMILY length_ops USING btree ADD OPERATOR 5 ># (text, text); CREATE INDEX ON t (name length_ops)`,
  }),
  casts: {
    base: "CREATE TYPE level AS ENUM ('low'); CREATE FUNCTION number(level) RETURNS int RETURN 1",
    a: "CREATE CAST (level AS int) WITH FUNCTION number",
    b: "CREATE CAST (level AS int) WITH FUNCTION number AS IMPLICIT; CREATE CAST (varchar AS level) WITH INOUT AS ASSIGNMENT",
  },
  "text search": onTable({
    a: `CREATE TEXT SEARCH DICTIONARY d (template = simple, accept = false); CREATE TEXT SEARCH CONFIGURATION c (parser = default);
        ALTER TEXT SEARCH CONFIGURATION c ADD MAPPING FOR word, url WITH d, simple; CREATE INDEX ON t USING gin (to_tsvector('c', name))`,
    b: `CREATE TEXT SEARCH DICTIONARY d (template = simple, stopwords = english); CREATE TEXT SEARCH CONFIGURATION c (parser = default);
        ALTER TEXT SEARCH CONFIGURATION c ADD MAPPING FOR word, email WITH simple; CREATE INDEX ON t USING gin (to_tsvector('c', name));
        CREATE TEXT SEARCH TEMPLATE own (lexize = dsimple_lexize);
        CREATE TEXT SEARCH PARSER own (start = prsd_start, gettoken = prsd_nexttoken, end = prsd_end, lextypes = prsd_lextype)`,
  }),
  "a conversion, a language and an access method": {
    b: `CREATE DEFAULT CONVERSION c FOR 'LATIN1' TO 'UTF8' FROM iso8859_1_to_utf8; CREATE TRUSTED LANGUAGE own HANDLER plpgsql_call_handler;
        CREATE ACCESS METHOD pile TYPE TABLE HANDLER heap_tableam_handler; CREATE TABLE t (id int) USING pile`,
  },
  "privileges of PUBLIC": onTable({
    base: `${T}; ${NOTHING}; CREATE TYPE e AS ENUM (); CREATE SEQUENCE s`,
    b: `GRANT SELECT ON t TO PUBLIC; GRANT UPDATE (name) ON t TO PUBLIC; REVOKE EXECUTE ON FUNCTION nothing FROM PUBLIC;
        REVOKE USAGE ON TYPE e FROM PUBLIC; GRANT USAGE ON s TO PUBLIC; REVOKE USAGE ON SCHEMA public FROM PUBLIC`,
  }),
  "privileges of roles that both sides mention": onTable({
    base: `${T}; ${BOTH_ROLES}; GRANT SELECT (name) ON t TO scenario_reader`,
    a: "GRANT SELECT ON t TO scenario_reader; GRANT INSERT ON t TO scenario_writer WITH GRANT OPTION",
    b: "GRANT INSERT, DELETE ON t TO scenario_writer; REVOKE TRUNCATE ON t FROM CURRENT_USER",
  }),
  "default privileges, which reach only what was made after them": {
    base: `${BOTH_ROLES}; CREATE SCHEMA s`,
    a: "ALTER DEFAULT PRIVILEGES IN SCHEMA s GRANT SELECT ON TABLES TO scenario_reader; ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC",
    b: `CREATE TABLE s.before (); ALTER DEFAULT PRIVILEGES IN SCHEMA s GRANT SELECT, UPDATE ON TABLES TO scenario_reader; CREATE TABLE s.after ();
        CREATE FUNCTION open() RETURNS int RETURN 1; ALTER DEFAULT PRIVILEGES FOR ROLE scenario_writer GRANT USAGE ON SEQUENCES TO PUBLIC`,
  },
  "comments come, change and go": onTable({
    a: "COMMENT ON TABLE t IS 'old'; COMMENT ON COLUMN t.name IS E'two\\nlines'",
    b: "COMMENT ON TABLE t IS 'it''s \\ new'; COMMENT ON SCHEMA public IS NULL",
  }),
};
