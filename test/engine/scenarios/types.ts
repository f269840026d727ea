const moodsWith = (labels) => `
  CREATE TYPE mood AS ENUM (${labels}); CREATE DOMAIN good AS mood CHECK (VALUE <> 'sad');
  CREATE TABLE days (id int PRIMARY KEY, mood mood NOT NULL DEFAULT 'calm', moods mood[], best good);
  CREATE INDEX ON days (id) WHERE mood = 'calm'; CREATE VIEW calm AS SELECT id FROM days WHERE mood = 'calm';
  CREATE FUNCTION is_sad(mood) RETURNS bool RETURN $1 = 'sad'`;
const DAYS = "INSERT INTO days VALUES (1, 'glad', '{glad,sad}', 'glad'), (2, 'sad', '{calm}', NULL)";

export const TYPES = {
  "enum labels are added at the start, in the middle and at the end": {
    a: moodsWith("'sad', 'calm', 'glad'"),
    b: moodsWith("'grim', 'sad', 'it''s ok', 'so-so', 'calm', 'glad', 'wild'"),
    rows: DAYS,
  },
  "an enum label in use is removed": {
    a: moodsWith("'sad', 'calm', 'glad'"),
    b: moodsWith("'sad', 'calm'"),
    rows: DAYS,
    there: "SELECT array_agg(mood ORDER BY id) = '{calm,sad}' FROM days",
  },
  "enum labels are reordered": {
    a: moodsWith("'sad', 'calm', 'glad'"),
    b: moodsWith("'glad', 'calm', 'sad'"),
    rows: DAYS,
    there: "SELECT max(mood) = 'sad' AND count(best) = 1 FROM days",
  },
  "an enum becomes a domain of the same name": {
    a: "CREATE TYPE state AS ENUM ('on', 'off'); CREATE TABLE t (s state)",
    b: "CREATE DOMAIN state AS text NOT NULL; CREATE TABLE t (s state)",
    rows: "INSERT INTO t VALUES ('on'), (NULL)",
  },
  "a column leaves an enum that is dropped": {
    a: "CREATE TYPE state AS ENUM ('on', 'off'); CREATE TABLE t (s state DEFAULT 'on')",
    b: "CREATE TABLE t (s bool DEFAULT true)",
    rows: "INSERT INTO t VALUES ('off')",
    there: "SELECT NOT s FROM t",
  },
  "a domain's default, NOT NULL and checks": {
    a: "CREATE DOMAIN score AS int CONSTRAINT low CHECK (VALUE < 100); CREATE TABLE t (s score)",
    b: `CREATE DOMAIN score AS int DEFAULT 1 NOT NULL CONSTRAINT low CHECK (VALUE < 10); ALTER DOMAIN score ADD CONSTRAINT even CHECK (VALUE % 2 = 0) NOT VALID;
        COMMENT ON CONSTRAINT low ON DOMAIN score IS 'small'; CREATE TABLE t (s score)`,
    rows: "INSERT INTO t VALUES (3), (50), (NULL)",
    there: "SELECT count(*) = 3 FROM t",
  },
  "a domain's base type changes": {
    a: "CREATE DOMAIN code AS varchar(9); CREATE TABLE t (c code PRIMARY KEY)",
    b: "CREATE DOMAIN code AS int; CREATE TABLE t (c code PRIMARY KEY)",
    rows: "INSERT INTO t VALUES ('007'), ('x'), ('y')",
  },
  "a domain in an array gets a check": {
    base: "CREATE DOMAIN score AS int",
    a: "CREATE TABLE t (s score[])",
    b: "ALTER DOMAIN score ADD CHECK (VALUE > 0); CREATE TABLE t (s score[])",
    rows: "INSERT INTO t VALUES ('{1,2}')",
  },
  "a composite type's fields are added, dropped and retyped": {
    a: "CREATE TYPE place AS (street text, floor int, zip text); CREATE TABLE t (id int PRIMARY KEY, p place, ps place[])",
    b: `CREATE TYPE place AS (street text, zip varchar(9), city text); COMMENT ON COLUMN place.city IS 'new';
        CREATE TABLE t (id int PRIMARY KEY, p place, ps place[])`,
    rows: `INSERT INTO t VALUES (1, ('High "St"', 2, '1000'), ARRAY[('a', 1, 'b')::place, NULL]), (2, (NULL, NULL, NULL), '{}')`,
    there: "SELECT (p).zip = '1000' AND ps[1].zip = 'b' FROM t WHERE id = 1",
  },
  "a typed table follows its type": {
    a: "CREATE TYPE shape AS (x int); CREATE TABLE t OF shape (x NOT NULL DEFAULT 1)",
    b: "CREATE TYPE shape AS (x int, y text); CREATE TABLE t OF shape (x NOT NULL DEFAULT 1)",
    rows: "INSERT INTO t VALUES (4)",
    rebuilds: true,
  },
  "a range type changes its subtype": {
    a: "CREATE TYPE span AS RANGE (subtype = float8, subtype_diff = float8mi); CREATE TABLE t (s span, m span_multirange)",
    b: "CREATE TYPE span AS RANGE (subtype = numeric, multirange_type_name = spans); CREATE TABLE t (s span, m spans)",
    rows: "INSERT INTO t VALUES ('[1.5,2)', '{[1,2)}')",
    there: "SELECT s @> 1.6 FROM t",
  },
  "a base type with its own input and output": {
    a: `CREATE TYPE tag; CREATE FUNCTION tag_in(cstring) RETURNS tag LANGUAGE internal IMMUTABLE STRICT AS 'textin';
        CREATE FUNCTION tag_out(tag) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'textout';
        CREATE TYPE tag (INPUT = tag_in, OUTPUT = tag_out, LIKE = text); CREATE FUNCTION same(tag) RETURNS tag RETURN $1; CREATE TABLE t (x tag)`,
    b: "CREATE TABLE t (x text)",
    rows: "INSERT INTO t VALUES ('a')",
  },
  "a collation changes under a column": {
    a: "CREATE COLLATION mine (locale = 'C'); CREATE TABLE t (x text COLLATE mine UNIQUE)",
    b: "CREATE COLLATION mine (locale = 'POSIX'); CREATE TABLE t (x text COLLATE mine UNIQUE)",
    rows: "INSERT INTO t VALUES ('a')",
  },
  "an extension comes with a column of its type": {
    a: "CREATE EXTENSION hstore; CREATE TABLE t (x hstore); CREATE INDEX ON t USING gin (x)",
    b: "CREATE EXTENSION citext; CREATE TABLE t (x citext)",
    rows: "INSERT INTO t VALUES ('a=>b')",
  },
  "privileges on what an extension owns": {
    base: "CREATE EXTENSION pg_buffercache; CREATE EXTENSION ltree",
    a: "REVOKE EXECUTE ON FUNCTION nlevel FROM PUBLIC; REVOKE SELECT ON pg_buffercache FROM pg_monitor",
    b: "REVOKE USAGE ON TYPE ltree FROM PUBLIC; GRANT SELECT ON pg_buffercache TO PUBLIC; CREATE TABLE t (); GRANT SELECT ON t TO pg_monitor",
  },
  "an extension comes with privileges of the user's": {
    b: "CREATE EXTENSION ltree; REVOKE EXECUTE ON FUNCTION nlevel FROM PUBLIC",
  },
  "an extension moves to another schema": {
    a: "CREATE EXTENSION citext; CREATE TABLE t (x citext UNIQUE DEFAULT 'a'); CREATE VIEW v AS SELECT x = 'b' AS is_b FROM t",
    b: "CREATE SCHEMA e; CREATE EXTENSION citext SCHEMA e; CREATE TABLE t (x e.citext UNIQUE DEFAULT 'a'); CREATE VIEW v AS SELECT x OPERATOR(e.=) 'b' AS is_b FROM t",
    rows: "INSERT INTO t VALUES ('B')",
  },
};
