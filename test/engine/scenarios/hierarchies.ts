const LOG = "CREATE TABLE log (id int NOT NULL, day int NOT NULL, note text) PARTITION BY RANGE (day)";
const part = (name, from, to) => `CREATE TABLE ${name} PARTITION OF log FOR VALUES FROM (${from}) TO (${to});`;
const TWO = `${LOG}; ${part("early", 0, 10)} ${part("late", 10, 20)}`;
const ROWS = "INSERT INTO log VALUES (1, 5, 'a'), (2, 15, NULL)";
const KEEPS_BOTH = "SELECT count(*) = 2 FROM log";
const EXTRAS = `ALTER TABLE log ADD PRIMARY KEY (id, day), ADD CHECK (id > 0); CREATE INDEX ON log (note);
  CREATE TABLE kinds (id int PRIMARY KEY); ALTER TABLE log ADD kind int REFERENCES kinds;
  CREATE TRIGGER same BEFORE UPDATE ON log FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();`;
const FAMILY =
  "CREATE TABLE animals (id int NOT NULL, name text DEFAULT 'x' CHECK (name <> '')); CREATE TABLE dogs (breed text) INHERITS (animals)";
const ANIMALS = "INSERT INTO animals VALUES (1, 'a'); INSERT INTO dogs VALUES (2, 'b', 'pug')";

export const HIERARCHIES = {
  "a partition's bounds change under a NOT VALID check and a key to its own table": {
    base: "CREATE TABLE t (id int PRIMARY KEY, up int REFERENCES t) PARTITION BY RANGE (id)",
    a: "CREATE TABLE p PARTITION OF t FOR VALUES FROM (0) TO (9)",
    b: "CREATE TABLE p PARTITION OF t FOR VALUES FROM (0) TO (99); ALTER TABLE t ADD CHECK (id > 1) NOT VALID",
    rows: "INSERT INTO t VALUES (1, NULL), (2, 1)",
    there: "SELECT count(*) = 2 FROM t",
  },
  "a partitioned table that refers to itself goes with its partitions": {
    a: "CREATE TABLE t (id int PRIMARY KEY, up int REFERENCES t) PARTITION BY RANGE (id); CREATE TABLE p PARTITION OF t DEFAULT",
    rows: "INSERT INTO t VALUES (1, NULL), (2, 1)",
  },
  "a partitioned table with all its parts comes and goes": { a: `${TWO} ${EXTRAS}`, rows: ROWS },
  "a partition with rows is dropped": {
    base: `${LOG}; ${part("early", 0, 10)} ${EXTRAS}`,
    a: part("late", 10, 20),
    rows: ROWS,
    there: "SELECT count(*) = 1 FROM log",
  },
  "a partition is detached, and keeps its rows": {
    base: `${TWO} ${EXTRAS}`,
    b: "ALTER TABLE log DETACH PARTITION late",
    rows: ROWS,
    there: "SELECT count(*) = 1 FROM late",
  },
  "bounds move, and rows move with them": {
    a: TWO,
    b: `${LOG}; ${part("early", 0, 3)} ${part("late", 3, 20)}`,
    rows: ROWS,
    there: "SELECT count(*) = 2 FROM late",
  },
  "a new partition takes rows from the default one": {
    base: `${LOG}; CREATE TABLE rest PARTITION OF log DEFAULT`,
    b: part("early", 0, 10),
    rows: ROWS,
    there: "SELECT count(*) = 1 FROM early",
  },
  "a row has no partition": {
    a: TWO,
    b: `${LOG}; ${part("early", 0, 10)} ${part("late", 10, 12)}`,
    rows: ROWS,
    conflicts: "shelve",
    there: "SELECT count(*) = 1 FROM log",
  },
  "a table becomes partitioned under a view and a foreign key": {
    a: "CREATE TABLE log (id serial PRIMARY KEY, day int); CREATE TABLE marks (log int REFERENCES log); CREATE VIEW v AS TABLE log",
    b: `CREATE TABLE log (id serial PRIMARY KEY, day int) PARTITION BY HASH (id);
        CREATE TABLE even PARTITION OF log FOR VALUES WITH (MODULUS 2, REMAINDER 0); CREATE TABLE odd PARTITION OF log FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        CREATE TABLE marks (log int REFERENCES log); CREATE VIEW v AS TABLE log`,
    rows: "INSERT INTO log (day) VALUES (1), (2); INSERT INTO marks VALUES (2)",
    there: "SELECT count(*) = 2 AND nextval('log_id_seq') = 3 FROM v",
    rebuilds: true,
  },
  "the partition key changes its type": {
    a: TWO,
    b: TWO.replace("day int", "day bigint"),
    rows: ROWS,
    there: KEEPS_BOTH,
    rebuilds: true,
  },
  "a partition is partitioned in turn": {
    a: TWO,
    b: `${LOG}; ${part("early", 0, 10)} CREATE TABLE late PARTITION OF log FOR VALUES FROM (10) TO (20) PARTITION BY LIST (lower(note));
        CREATE TABLE unnoted PARTITION OF late FOR VALUES IN (NULL, 'x')`,
    rows: ROWS,
    there: KEEPS_BOTH,
    rebuilds: true,
  },
  "columns of a partitioned table are added, retyped and dropped": {
    base: TWO,
    a: "ALTER TABLE log ADD gone text DEFAULT 'g'",
    b: "ALTER TABLE log ADD weight int NOT NULL, ADD tag text DEFAULT 't', ALTER id TYPE numeric(5, 1), ALTER note SET NOT NULL",
    rows: ROWS,
    there: KEEPS_BOTH,
  },
  "partitions have defaults, NOT NULL and checks of their own": {
    base: TWO,
    a: "ALTER TABLE log ALTER note SET NOT NULL, ALTER note SET DEFAULT 'all'",
    b: "ALTER TABLE early ALTER note SET NOT NULL, ALTER note SET DEFAULT 'own', ADD CHECK (id < 9)",
    rows: "INSERT INTO log VALUES (1, 5, 'a')",
  },
  "partitioned indexes and keys keep their partitions' names": {
    base: TWO,
    a: "CREATE INDEX by_note ON log (note); ALTER INDEX early_note_idx RENAME TO mine; ALTER TABLE log ADD UNIQUE (id, day)",
    b: "CREATE INDEX by_note ON log (note); CREATE INDEX unfinished ON ONLY log (id); CREATE INDEX half ON late (id); ALTER INDEX unfinished ATTACH PARTITION half",
    rows: ROWS,
  },
  "a partition's copy of a trigger is disabled": {
    base: `${TWO} ${EXTRAS}`,
    b: "ALTER TABLE late DISABLE TRIGGER same",
    rows: ROWS,
  },
  "a partition under a foreign key is dropped": {
    base: `${LOG}; ${part("early", 0, 10)} ALTER TABLE log ADD PRIMARY KEY (day); CREATE TABLE marks (day int REFERENCES log)`,
    a: part("late", 10, 20),
    rows: `${ROWS}; INSERT INTO marks VALUES (5), (15)`,
    conflicts: "shelve",
    there: "SELECT count(*) = 1 FROM marks",
  },
  "an identity column of a partitioned table": {
    base: "CREATE TABLE log (id int GENERATED ALWAYS AS IDENTITY, day int) PARTITION BY RANGE (day)",
    a: part("early", 0, 10),
    b: `${part("early", 0, 10)} ${part("late", 10, 20)}`,
    rows: "INSERT INTO log (day) VALUES (1)",
  },
  "an inheriting table comes and goes": { a: FAMILY, b: FAMILY.split(";")[0], rows: ANIMALS },
  "a parent's columns and checks reach its children": {
    base: FAMILY,
    a: "ALTER TABLE animals ADD legs int DEFAULT 4",
    b: "ALTER TABLE animals ADD born date NOT NULL, ALTER name TYPE varchar(3), ADD CHECK (id > 0); ALTER TABLE dogs ALTER name SET DEFAULT 'dog'",
    rows: ANIMALS,
  },
  "a table starts to inherit": {
    base: "CREATE TABLE animals (id int); CREATE TABLE dogs (id int, breed text)",
    b: "ALTER TABLE dogs INHERIT animals",
    rows: "INSERT INTO dogs VALUES (1, 'pug')",
    there: "SELECT count(*) = 1 FROM animals",
  },
  "a child outlives its parent": {
    a: FAMILY,
    b: "CREATE TABLE dogs (id int NOT NULL, name text, breed text)",
    rows: ANIMALS,
    there: "SELECT name = 'b' FROM dogs",
    rebuilds: true,
  },
  "a child of two parents declares a column too": {
    base: "CREATE TABLE x (id int, a int); CREATE TABLE y (id int, b int)",
    a: "CREATE TABLE z (a int) INHERITS (x, y)",
    b: "CREATE TABLE z (b int DEFAULT 2) INHERITS (y, x)",
    rows: "INSERT INTO z VALUES (1, 2, 3)",
    rebuilds: true,
  },
};
