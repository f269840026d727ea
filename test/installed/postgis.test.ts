// These run against the machine's own PostgreSQL, where the referee is pg_dump.
import assert from "node:assert/strict";
import { schemaOf } from "../engine/referee";
import { allRows, closeWorkspaces, schemaFrom, workspace } from "../engine/support";
import { INSTALLED_BIN } from "../support/postgres";

describe("with PostGIS and pg_dump", () => {
  before(() =>
    assert.ok(INSTALLED_BIN, "Set LOCKSTEP_TEST_POSTGRES_BIN to the programs of a PostgreSQL that has PostGIS."),
  );
  afterEach(closeWorkspaces);
  const PLACES =
    "CREATE EXTENSION postgis; CREATE TABLE places (id int PRIMARY KEY, spot geometry(Point, 4326)); CREATE INDEX ON places USING gist (spot);";
  const PLAIN = "CREATE TABLE places (id int PRIMARY KEY);";

  it("offers nothing that the extension owns, and shelves its values past its own removal", async () => {
    const space = await workspace(`${PLACES} INSERT INTO places VALUES (1, 'SRID=4326;POINT(0.1 2)')`);
    const start = [await schemaOf(space.url), await allRows(space.url)];
    assert.deepEqual(await space.model(PLAIN).pending(), [
      "extension:postgis",
      "column:public.places.spot",
      "index:public.places_spot_idx",
    ]);
    await space.sync(PLAIN);
    assert.deepEqual(await schemaOf(space.url), await schemaFrom(PLAIN), "the shelf shows in no dump");
    await space.sync(PLACES);
    assert.deepEqual([await schemaOf(space.url), await allRows(space.url)], start);
  }).timeout(180_000);

  it("keeps the user's own rows in the extension's table, and none of the extension's", async () => {
    const space = await workspace(PLACES);
    await space.query("INSERT INTO spatial_ref_sys (srid, auth_name) VALUES (990001, 'mine')");
    const start = await allRows(space.url);
    assert.equal((await space.model(PLAIN).review()).summary, "This sync shelves 1 row.");
    await space.sync(PLAIN);
    assert.equal((await space.model(PLACES).review()).summary, "This sync restores 1 row.");
    await space.sync(PLACES);
    assert.deepEqual(await allRows(space.url), start);

    await space.sync(PLAIN);
    await space.query(PLACES.replace("CREATE TABLE", "DROP TABLE places; CREATE TABLE"));
    assert.deepEqual(await space.model(PLACES).pending(), ["restore:public.spatial_ref_sys"]);
    await space.sync(PLACES);
    assert.deepEqual([await allRows(space.url), await space.shelf()], [start, []]);
  }).timeout(180_000);
});
