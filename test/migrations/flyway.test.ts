import assert from "node:assert/strict";
import { crc32 } from "node:zlib";
import { closeWorkspaces, problem } from "../engine/support";
import { configured } from "./configured";

const HIVES = "CREATE TABLE hives (id int PRIMARY KEY, kilos int);";
const GRAMS = "UPDATE hives SET kilos = kilos * 1000;";
const QUEENS = "CREATE TABLE queens (id int PRIMARY KEY);";
const conf = (...lines) => ({ "flyway.conf": lines.map((line) => `flyway.${line}`).join("\n") });
const history = (repo) => repo.column("SELECT script FROM flyway_schema_history ORDER BY installed_rank");

describe("Flyway's", () => {
  afterEach(closeWorkspaces);

  it("target keeps later migrations from running, and takes back none that has run", async () => {
    const files = { "V1__hives.sql": HIVES, "V1_5__queens.sql": QUEENS, "V2__grams.sql": GRAMS };
    const repo = await configured(files, conf("target=1.5"));
    await repo.syncTo(files);
    assert.deepEqual(await history(repo), ["V1__hives.sql", "V1_5__queens.sql"]);
    for (const target of ["1", "current"])
      assert.deepEqual(await (await repo.configure(conf(`target=${target}`))).pending(), []);
  });

  it("shouldExecute is evaluated with placeholders, and leaves a migration that has run", async () => {
    const files = {
      "V1__hives.sql": `${HIVES} INSERT INTO hives VALUES (1, 2);`,
      "V2__grams.sql": GRAMS,
      "V2__grams.sql.conf": "shouldExecute=(${site}==hill || ${site}==vale) && true",
      "R__empty.sql": "DELETE FROM hives;",
      "R__empty.sql.conf": "shouldExecute = ${site}!=${site}",
    };
    const repo = await configured(files, conf("placeholders.site=town"));
    await repo.syncTo(files);
    assert.equal(await repo.value("SELECT kilos FROM hives"), 2);
    await (await repo.configure(conf("placeholders.site=vale"))).syncTo(files);
    assert.equal(await repo.value("SELECT kilos FROM hives"), 2000);
    assert.deepEqual(await (await repo.configure(conf("placeholders.site=town"))).pending(), []);
    repo.checkout({ ...files, "V2__grams.sql.conf": "shouldExecute=perhaps" });
    await assert.rejects(repo.status(), problem("settings", /shouldExecute in .*V2__grams\.sql\.conf/));
  });

  it("own prefixes, separator, suffixes and placeholder marks decide what runs, on other branches too", async () => {
    const files = {
      "M1-hives.ddl": `${HIVES} COMMENT ON TABLE hives IS '<<site>> \${site}';`,
      "M2-raw.ddl": "COMMENT ON COLUMN hives.id IS '<<site>>';",
      "M2-raw.ddl.conf": "placeholderReplacement=false",
      "V9__other.sql": "DROP TABLE hives;",
    };
    const naming = ["sqlMigrationPrefix=M", "sqlMigrationSeparator=-", "sqlMigrationSuffixes=.ddl"];
    const repo = await configured(
      files,
      conf(...naming, "placeholderPrefix=<<", "placeholderSuffix=>>", "placeholders.site=hill"),
    );
    await repo.branch("main", files).visit("main");
    assert.deepEqual(
      await repo.rows("SELECT obj_description('hives'::regclass), col_description('hives'::regclass, 1)"),
      [["hill ${site}", "<<site>>"]],
    );
    const rename = "ALTER TABLE hives RENAME kilos TO weight;";
    repo.branch("weight", { ...files, "M3-weight.ddl": rename });
    await repo.query(`INSERT INTO hives VALUES (1, 7); ${rename}
      INSERT INTO flyway_schema_history VALUES (3, '3', 'weight', 'SQL', 'M3-weight.ddl', ${crc32(rename) | 0}, 'me', now(), 1, true)`);
    await repo.visit("main");
    assert.equal(await repo.value("SELECT kilos FROM hives"), 7);
  });

  it("baseline is run on a database with no history, and on no other", async () => {
    const steps = { "V1__hives.sql": `${HIVES} INSERT INTO hives VALUES (1, 2);`, "V2__grams.sql": GRAMS };
    const files = { ...steps, "B2__all.sql": `${HIVES} INSERT INTO hives VALUES (5, 5);`, "V3__queens.sql": QUEENS };
    const fresh = await configured(files);
    await fresh.syncTo(files);
    assert.deepEqual(await history(fresh), ["B2__all.sql", "V3__queens.sql"]);
    for (const branch of [steps, files]) await fresh.syncTo(branch);
    assert.deepEqual(await fresh.rows("TABLE hives"), [[5, 5]]);

    const older = await configured(steps);
    for (const branch of [steps, files]) await older.syncTo(branch);
    assert.deepEqual(await history(older), ["V1__hives.sql", "V2__grams.sql", "V3__queens.sql"]);
  });

  it("callbacks around each migration and initSql run with it", async () => {
    const files = {
      "V1__hives.sql": `${HIVES} CREATE TABLE visits (zone text);`,
      "V2__queens.sql": QUEENS,
      "afterEachMigrate__log.sql":
        "INSERT INTO visits VALUES (current_setting('TimeZone')); ALTER TABLE hives ENABLE ROW LEVEL SECURITY;",
    };
    const repo = await configured(files, conf("initSql=SET TimeZone = 'Asia/Tokyo'"));
    await repo.syncTo(files);
    assert.deepEqual(await repo.column("TABLE visits"), ["Asia/Tokyo", "Asia/Tokyo"]);
    assert.equal(await repo.value("SELECT relrowsecurity FROM pg_class WHERE relname = 'hives'"), true);
  });

  it("callbacks that Lockstep cannot run stop only a sync that has migrations to run", async () => {
    const files = { "V1__hives.sql": HIVES };
    const repo = await configured(files);
    await repo.syncTo(files);
    for (const callback of ["afterVersioned.sql", "afterMigrateApplied.sql"]) {
      assert.deepEqual(await repo.checkout({ ...files, [callback]: GRAMS }).pending(), []);
      repo.checkout({ ...files, [callback]: GRAMS, "V2__queens.sql": QUEENS });
      await assert.rejects(repo.apply(), problem("cannot-apply", new RegExp(`${callback} along with V2__queens`)));
    }
  });

  it("schemas are there before the first migration", async () => {
    const files = { "V1__hives.sql": `${HIVES} CREATE TABLE shop.jars ();` };
    const repo = await configured(files, conf("schemas=yard,shop"));
    await repo.syncTo(files);
    assert.deepEqual(await repo.rows("SELECT FROM yard.hives, shop.jars"), []);
  });

  it("changed placeholder runs no versioned migration again", async () => {
    const files = { "V1__hives.sql": `${HIVES} INSERT INTO hives VALUES (1, \${start});` };
    const repo = await configured(files, conf("placeholders.start=3"));
    await repo.syncTo(files);
    assert.deepEqual(await (await repo.configure(conf("placeholders.start=4"))).pending(), []);
  });

  it("settings that Lockstep does not follow are refused by name", async () => {
    const repo = await configured({ "V1__hives.sql": `${HIVES} -- Bienenstöcke` }, { "seeds/R__hives.sql": "" });
    for (const [line, message] of [
      ["cherryPick=1", /cherryPick in flyway\.conf/],
      ["skipExecutingMigrations=true", /skipExecutingMigrations/],
      ["target=next", /target=next/],
      ["target=${NO_SUCH_TARGET}", /NO_SUCH_TARGET, which is not set/],
      ["locations=filesystem:migrations,s3:bucket", /locations=s3:/],
      ["locations=filesystem:migrations,filesystem:seeds", /migrations in seeds, which are outside/],
      ["encoding=ISO-8859-1", /V1__hives\.sql as ISO-8859-1/],
    ]) {
      await assert.rejects((await repo.configure(conf(line))).apply(), problem("settings", message));
    }
  });
});
