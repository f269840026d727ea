import assert from "node:assert/strict";
import { summaryOf } from "../../src/model/migrations/summary";
import { parseScript } from "../../src/model/sql/script";

async function changesRows(code) {
  const { statements } = await parseScript({ text: `DO $do$ ${code} $do$;`, file: "/m.sql" }, "/");
  return summaryOf("", statements).data.length > 0;
}

describe("a DO block", () => {
  for (const code of [
    "BEGIN IF NOT EXISTS (SELECT FROM pg_type WHERE typname = 'a') THEN CREATE TYPE a AS ENUM (); END IF; END",
    "BEGIN ALTER TABLE a ADD call text, ADD refresh int; GRANT TRUNCATE ON a TO PUBLIC; END",
    "DECLARE n text; BEGIN SELECT lower('A') INTO n; EXECUTE format('DROP INDEX %I', n); END",
    "BEGIN EXECUTE 'ALTER TABLE a ADD FOREIGN KEY (b) REFERENCES b ' || 'ON UPDATE CASCADE'; END",
  ]) {
    it(`changes no rows: ${code}`, async () => assert.equal(await changesRows(code), false));
  }

  for (const code of [
    "BEGIN NULL; EXCEPTION WHEN others THEN UPDATE a SET b = 1; END",
    "DECLARE r record; BEGIN FOR r IN UPDATE a SET b = 1 RETURNING * LOOP NULL; END LOOP; END",
    "DECLARE n int; BEGIN WITH gone AS (DELETE FROM a RETURNING 1) SELECT count(*) INTO n FROM gone; END",
    "DECLARE n int; BEGIN n := setval('s', 1); END",
    "BEGIN PERFORM fill(); END",
    "BEGIN ALTER TABLE a ALTER b TYPE int USING b * 100; END",
    "BEGIN CREATE TABLE a AS SELECT 1; END",
    "BEGIN EXECUTE format('UPDATE %I SET b = 1', 'a'); END",
    "BEGIN EXECUTE 'ALTER TABLE ' || 'a' || ' ALTER b TYPE int USING b * 100'; END",
    "DECLARE q text; r record; BEGIN FOR r IN EXECUTE q LOOP NULL; END LOOP; END",
    "DECLARE r a%ROWTYPE; BEGIN r.b := 1; INSERT INTO a VALUES (r.*); END",
  ]) {
    it(`may change rows: ${code}`, async () => assert.equal(await changesRows(code), true));
  }
});
