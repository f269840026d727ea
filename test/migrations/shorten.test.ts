import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { shorten } from "../../src/model/migrations/shorten";
import { numbered } from "../../src/tools/numbered";
import { build, contentOf, projectWith } from "../model/support";

const BASE = `
  CREATE TYPE size AS ENUM ('s', 'l');
  CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
  CREATE TABLE shops (id serial PRIMARY KEY, code text, town text);
  CREATE UNIQUE INDEX shop_codes ON shops (code);
  CREATE TABLE racks (shop int, label text);
  CREATE TABLE crates (shop int, weight int);
  CREATE VIEW loads AS SELECT * FROM racks JOIN crates USING (shop);
  CREATE TABLE sales (day date) PARTITION BY RANGE (day);
  CREATE TABLE sales_rest PARTITION OF sales DEFAULT;
  CREATE INDEX ON sales_rest (day);
  CREATE TABLE vans (plate text);
  CREATE TABLE lorries (axles int) INHERITS (vans);`;

const WITHOUT_A_RUN = [
  `CREATE TABLE bins (id int GENERATED ALWAYS AS IDENTITY, shop int REFERENCES shops, size size DEFAULT 's');
   ALTER TABLE bins ADD PRIMARY KEY (id), ENABLE ROW LEVEL SECURITY; COMMENT ON COLUMN bins.size IS 'Roughly';
   CREATE INDEX ON bins (shop); CREATE VIEW small AS SELECT id FROM bins WHERE size = 's';`,
  `ALTER TABLE shops ADD rank serial, ADD open boolean NOT NULL DEFAULT true CHECK (open), ADD UNIQUE (town);
   UPDATE shops SET open = true; CREATE TRIGGER touch BEFORE UPDATE ON shops FOR EACH ROW EXECUTE FUNCTION touch();`,
  `CREATE TABLE IF NOT EXISTS shops (); ALTER TABLE shops ADD IF NOT EXISTS town text; CREATE SCHEMA yard;
   CREATE TABLE sales_old PARTITION OF sales FOR VALUES FROM ('2000-01-01') TO ('2001-01-01');`,
];
const ONLY_BY_A_RUN = [
  "ALTER TABLE shops ALTER town SET NOT NULL;",
  "ALTER TABLE racks ADD PRIMARY KEY (shop);",
  "ALTER TABLE shops ADD UNIQUE USING INDEX shop_codes;",
  "CREATE TABLE IF NOT EXISTS shops (); ALTER TABLE shops DROP town;",
  "CREATE OR REPLACE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN OLD; END';",
  "ALTER TABLE racks ADD weight int;",
  "CREATE INDEX ON sales (day);",
  "ALTER TABLE vans ADD axles int;",
  "INSERT INTO crates VALUES (lo_create(0)::int);",
];

describe("the first migrations of those already seen", () => {
  const modelOf = async (...all) =>
    build(await projectWith(Object.fromEntries(all.map((sql, at) => [`migrations/${at}.sql`, sql])), "migrations"));
  const comparable = (model) => JSON.parse(JSON.stringify(contentOf(model)));

  it("give the model of a run, with no run", async () => {
    const whole = await modelOf(BASE, ...WITHOUT_A_RUN);
    for (const count of WITHOUT_A_RUN.keys()) {
      const expected = await modelOf(BASE, ...WITHOUT_A_RUN.slice(0, count));
      assert.deepEqual(comparable(shorten(whole, count + 1, numbered)), comparable(expected));
    }
  });

  for (const sql of ONLY_BY_A_RUN) {
    it(`are run again after: ${sql}`, async () =>
      assert.equal(shorten(await modelOf(BASE, sql), 1, numbered), undefined));
  }

  it("are not run again when a checkout takes the others away", async () => {
    const stamp = "DO $$ BEGIN EXECUTE format('COMMENT ON SCHEMA public IS %L', clock_timestamp()); END $$;";
    const project = await projectWith({ "migrations/1.sql": stamp, "migrations/2.sql": BASE }, "migrations");
    const before = contentOf(await build(project));
    rmSync(join(project.root, "migrations/2.sql"));
    const after = contentOf(await build(project));
    assert.deepEqual(
      Object.keys(after).filter((id) => id.startsWith("table:")),
      [],
    );
    assert.equal(after["schema:public"].comment, before["schema:public"].comment);
  });
});
