import assert from "node:assert/strict";
import { dbmateFiles, repository, toldIn } from "../migrations/support";
import { query } from "../support/postgres";
import { wear } from "../support/wear";
import { schemaOf } from "./referee";
import { allRows, closeWorkspaces, problem, Workspace, workspace } from "./support";

const adding = (table, count, prefix = "extra") =>
  `ALTER TABLE ${table} ${Array.from({ length: count }, (_, at) => `ADD ${prefix}_${at} int`).join(", ")};`;

const usedBy = (space, table) => space.value(`SELECT relnatts FROM pg_class WHERE oid = '${table}'::regclass`);

/** The schema and the rows, and what the referee does not count: the order of columns, owners and positions. */
async function everythingIn({ url }) {
  const relations = await query(
    url,
    `SELECT oid::regclass::text, relowner::regrole::text, CASE WHEN relkind = 'S' THEN pg_sequence_last_value(oid) END,
       ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum)
     FROM pg_class c WHERE oid >= 16384 AND relkind IN ('r', 'p', 'v', 'm', 'S') ORDER BY 1`,
  );
  return { schema: await schemaOf(url), rows: await allRows(url), relations };
}

/** The two kinds of model. `sync` takes what the branch adds to `start`. */
const MODELS = {
  async schema(start) {
    const space = await workspace("");
    const sync = (more = "") => space.sync(start + more);
    await sync();
    return { space, sync };
  },
  async migrations(start) {
    const space = await repository();
    const sync = (more) => space.syncTo(dbmateFiles({ "1_start": start, ...(more && { "2_more": more }) }));
    space.branch("main", dbmateFiles({ "1_start": start }));
    await sync();
    return { space, sync };
  },
};

const HIVES = `CREATE TABLE hives (id serial PRIMARY KEY, tag int GENERATED ALWAYS AS IDENTITY, name text NOT NULL UNIQUE,
  frames int CHECK (frames > 0), sides int GENERATED ALWAYS AS (frames * 2) STORED);`;
const HIVE_ROWS = "INSERT INTO hives (id, name, frames) VALUES (70, 'north', 10), (3, 'south', NULL);";

describe("a table that is short of column numbers", () => {
  afterEach(closeWorkspaces);

  for (const [kind, open] of Object.entries(MODELS)) {
    it(`is made anew with all that hangs on it, also what no model has: ${kind}`, async () => {
      const { space, sync } = await open(HIVES);
      await space.query(`${HIVE_ROWS}
        DO $$ BEGIN CREATE ROLE keeper; EXCEPTION WHEN duplicate_object THEN END $$;
        DO $$ BEGIN CREATE ROLE visitor; EXCEPTION WHEN duplicate_object THEN END $$;
        ALTER TABLE hives DROP name, ADD name text NOT NULL DEFAULT gen_random_uuid() UNIQUE;
        ALTER TABLE hives ALTER name DROP DEFAULT, OWNER TO keeper;
        GRANT SELECT, UPDATE (frames) ON hives TO visitor;
        GRANT USAGE ON hives_tag_seq TO visitor;
        SELECT setval('hives_id_seq', 5), setval('hives_tag_seq', 40);
        CREATE TABLE visits (hive int REFERENCES hives ON DELETE CASCADE, seen hives);
        INSERT INTO visits SELECT id, hives FROM hives;
        CREATE VIEW names AS SELECT name FROM hives;
        COMMENT ON VIEW names IS 'Mine';
        CREATE MATERIALIZED VIEW total AS SELECT count(*) FROM names;
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''fired''; END';
        CREATE TRIGGER closed BEFORE INSERT OR DELETE ON hives FOR EACH ROW EXECUTE FUNCTION refuse();
        CREATE PUBLICATION honey FOR TABLE hives;
        COMMENT ON COLUMN hives.frames IS 'Counted in May';
        ALTER TABLE hives SET (fillfactor = 70), ALTER name SET STORAGE EXTERNAL;`);
      space.project.ignore = ["comment:*", "storage:*", "trigger:*"];
      await sync(adding("hives", 3));
      await space.query("UPDATE hives SET extra_2 = id");
      await sync();
      const before = await everythingIn(space);

      await space.query(wear("hives", 1));
      assert.match(toldIn(await sync(adding("hives", 3))), /Made the table hives anew, as it had 1 of its 1,600/);
      assert.deepEqual(await space.rows("SELECT id, extra_2 FROM hives ORDER BY 1"), [
        [3, 3],
        [70, 70],
      ]);
      assert.equal(await usedBy(space, "hives"), 8);
      await sync();
      assert.deepEqual(await everythingIn(space), before);
      assert.equal(await space.value("SELECT count::int FROM total"), 2);
    });

    it(`is made anew with its partitions and its heirs: ${kind}`, async () => {
      const { space, sync } = await open(`
        CREATE TABLE weights (day int PRIMARY KEY, kilos numeric) PARTITION BY RANGE (day);
        CREATE TABLE early PARTITION OF weights FOR VALUES FROM (0) TO (100);
        CREATE TABLE tools (id int);
        CREATE TABLE smokers (fuel text) INHERITS (tools);
        ALTER TABLE tools ADD price int NOT NULL DEFAULT 4 CHECK (price > 0);
        ALTER TABLE smokers ADD litres int;`);
      await space.query(`CREATE TABLE late PARTITION OF weights DEFAULT;
        INSERT INTO weights VALUES (1, 1.50), (500, 2); INSERT INTO tools VALUES (1); INSERT INTO smokers (id, fuel, price, litres) VALUES (2, 'hay', 9, 1);`);
      const before = await everythingIn(space);

      await space.query(wear("weights", 780) + wear("tools", 780));
      await sync(adding("weights", 4) + adding("tools", 4));
      for (const table of ["weights", "early", "late", "tools", "smokers"])
        assert.ok((await usedBy(space, table)) <= 8, table);
      await sync();
      assert.deepEqual(await everythingIn(space), before);
    });

    it(`stays while that is not safe, and stops a sync only once the numbers have run out: ${kind}`, async () => {
      const { space, sync } = await open(HIVES);
      await space.query(
        `${HIVE_ROWS} CREATE TABLE watched AS SELECT 'hives'::regclass AS relation; ${wear("hives", 5)}`,
      );
      assert.match(
        toldIn(await sync(adding("hives", 3))),
        /hives has 5 of .* cannot be made anew: the column watched.relation/,
      );
      await sync();
      const before = await everythingIn(space);
      await assert.rejects(
        sync(adding("hives", 3)),
        problem("cannot-apply", /hives has run out of .* watched.relation/),
      );
      assert.deepEqual(await everythingIn(space), before);
    });
  }

  it("has room left for the project's tool after a visit, and for an undo", async () => {
    const { space, sync } = await MODELS.migrations(HIVES);
    await space.query(HIVE_ROWS);
    await sync(adding("hives", 30));
    await space.query(`UPDATE hives SET extra_29 = id; ${wear("hives", 790)}`);
    await sync();
    assert.equal(await usedBy(space, "hives"), 5);
    await space.query(wear("hives", 10));
    await space.undo();
    assert.deepEqual(await space.column("SELECT extra_29 FROM hives ORDER BY 1"), [3, 70]);
  });

  it("keeps its migrations' journals where no history table shows that the database is the same", async () => {
    const repo = await repository();
    const main = { "1_start.sql": HIVES };
    await repo.branch("main", main).visit("main");
    await repo.query(HIVE_ROWS + wear("hives", 805));
    repo.branch("triple", { ...main, "2_triple.sql": `${adding("hives", 30)} UPDATE hives SET frames = frames * 3;` });
    assert.match(toldIn(await repo.visit("triple")), /Made the table hives anew/);
    await repo.visit("main");
    assert.deepEqual(await repo.column("SELECT frames FROM hives ORDER BY id"), [null, 10]);
  });

  it("keeps rows that would not go back in", async () => {
    const { space, sync } = await MODELS.schema(
      `${HIVES} CREATE TABLE yards (id int PRIMARY KEY); ALTER TABLE hives ADD yard int REFERENCES yards;`,
    );
    await space.query(
      `SET session_replication_role = replica; INSERT INTO hives (name, yard) VALUES ('lost', 8); ${wear("hives", 780)}`,
    );
    assert.match(toldIn(await sync(adding("hives", 1))), /cannot be made anew: rows of hives would not go back in/);
    assert.deepEqual([await space.rows("SELECT name, yard FROM hives"), await space.shelf()], [[["lost", 8]], []]);
  });

  it("is made anew by its owner, unless another role's view or a security label would be lost", async () => {
    const admin = await workspace("");
    const url = new URL(admin.url);
    await admin.query(`CREATE ROLE apiarist LOGIN CREATEDB; ALTER DATABASE ${url.pathname.slice(1)} OWNER TO apiarist`);
    url.username = "apiarist";
    const space = new Workspace(url.href);
    const tables = ["plain", "viewed", "labelled"];
    const model = (columns) =>
      tables
        .map((table) => `CREATE TABLE ${table} (${columns}); ALTER TABLE ${table} FORCE ROW LEVEL SECURITY;`)
        .join("") + "ALTER TABLE plain ENABLE ROW LEVEL SECURITY";
    await space.sync(model("id int"));
    await admin.query(`INSERT INTO plain VALUES (6); CREATE VIEW theirs AS TABLE viewed;
      INSERT INTO pg_seclabel VALUES ('labelled'::regclass, 'pg_class'::regclass, 1, 'mask', 'hidden');
      ${tables.map((table) => wear(table, 790)).join("")}`);
    const told = toldIn(await space.sync(model("id int, more int")));
    assert.match(told, /Made the table plain anew/);
    assert.match(told, /viewed has 790 .* cannot be made anew: must be/);
    assert.match(told, /labelled has 790 .* security label/);
    assert.deepEqual(await admin.rows("TABLE plain"), [[6, null]]);
  });

  it("still gives a converted column its old spelling back", async () => {
    const space = await workspace("");
    await space.sync("CREATE TABLE jars (id int PRIMARY KEY, grams int)");
    await space.query("INSERT INTO jars VALUES (1, 250)");
    await space.sync("CREATE TABLE jars (id int PRIMARY KEY, grams numeric(8, 2))");
    await space.query(wear("jars", 780));
    await space.sync("CREATE TABLE jars (id int PRIMARY KEY, grams numeric(8, 2), lid text)");
    assert.equal(await usedBy(space, "jars"), 3);
    await space.sync("CREATE TABLE jars (id int PRIMARY KEY, grams text, lid text)");
    assert.equal(await space.value("SELECT grams FROM jars"), "250");
  });

  it("is left alone where it is not this repository's", async () => {
    const { space, sync } = await MODELS.migrations(HIVES);
    await space.query(`CREATE TABLE theirs (id int); ${wear("theirs", 780)}`);
    await sync(adding("hives", 1));
    assert.equal(await usedBy(space, "theirs"), 820);
  });
});
