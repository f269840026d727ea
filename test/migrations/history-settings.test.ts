import assert from "node:assert/strict";
import { closeWorkspaces } from "../engine/support";
import { configured } from "./configured";

const VATS = "CREATE TABLE vats (id int PRIMARY KEY, litres int);";
const CASKS = "CREATE TABLE casks (id int PRIMARY KEY);";
const times = (factor) => `UPDATE vats SET litres = litres * ${factor};`;
const STEPS = [`${VATS} INSERT INTO vats VALUES (1, 1);`, CASKS, times(10), times(3)];
const named = (prefix, separator) =>
  Object.fromEntries(STEPS.map((sql, at) => [`${prefix}${at + 1}${separator}step.sql`, sql]));

describe("a baseline in the settings", () => {
  afterEach(closeWorkspaces);

  const TOOLS = {
    Flyway: [named("V", "__"), { "flyway.conf": "flyway.baselineOnMigrate=true\nflyway.baselineVersion=3" }],
    Atlas: [
      { ...named("", "_"), "atlas.sum": "" },
      { "atlas.hcl": 'env "local" {\n  migration {\n    baseline = "3"\n  }\n}\n' },
    ],
  };
  for (const [tool, [files, settings]] of Object.entries(TOOLS)) {
    it(`of ${tool} keeps the migrations up to it from running on a database with tables`, async () => {
      const repo = await configured(files, settings);
      await repo.query(`${VATS} INSERT INTO vats VALUES (1, 7)`);
      await repo.syncTo(files);
      assert.deepEqual(await repo.rows("TABLE vats"), [[1, 21]]);
    });
  }

  it("does nothing on an empty database", async () => {
    const [files, settings] = TOOLS.Flyway;
    const repo = await configured(files, settings);
    await repo.syncTo(files);
    assert.deepEqual(await repo.rows("TABLE vats"), [[1, 30]]);
  });
});

describe("a history row that no branch has a file for", () => {
  afterEach(closeWorkspaces);

  it("stays where Flyway has a location in a jar", async () => {
    const files = { "V1__vats.sql": VATS };
    const repo = await configured(files, {
      "flyway.conf": "flyway.locations=filesystem:migrations,classpath:db/audit",
    });
    await repo.syncTo(files);
    await repo.query(
      "INSERT INTO flyway_schema_history VALUES (2, '1.1', 'audit', 'SQL', 'V1_1__audit.sql', 5, 'me', now(), 1, true)",
    );
    await repo.syncTo({ ...files, "V2__casks.sql": CASKS });
    await repo.syncTo(files);
    assert.deepEqual(await repo.column("SELECT version FROM flyway_schema_history ORDER BY 1"), ["1", "1.1"]);
    assert.match((await repo.status()).notes.join(), /classpath:db\/audit/);
  });

  it("stays under sql-migrate's ignoreunknown, and that of another branch goes", async () => {
    const files = { "1-vats.sql": `-- +migrate Up\n${VATS}` };
    const config = "development:\n  dialect: postgres\n  dir: migrations\n  ignoreunknown: true\n";
    const repo = await configured(files, { "dbconfig.yml": config });
    await repo.branch("main", files).visit("main");
    repo.branch("casks", { ...files, "2-casks.sql": `-- +migrate Up\n${CASKS}` });
    await repo.query(`${CASKS} INSERT INTO gorp_migrations VALUES ('2-casks.sql', now()), ('9-audit.sql', now())`);
    await repo.visit("main");
    assert.deepEqual(await repo.column("SELECT id FROM gorp_migrations ORDER BY 1"), ["1-vats.sql", "9-audit.sql"]);
  });
});

describe("a goose migration in Go", () => {
  afterEach(closeWorkspaces);

  it("that was rolled back has not run", async () => {
    const files = { "1_vats.sql": `-- +goose Up\n${VATS}` };
    const repo = await configured(files);
    await repo.syncTo(files);
    repo.checkout({ ...files, "2_fill.go": "package migrations" });
    const reasonsAfter = async (isApplied) => {
      await repo.query(`INSERT INTO goose_db_version (version_id, is_applied) VALUES (2, ${isApplied})`);
      return (await repo.status()).unsynced.map(({ reason }) => reason).join();
    };
    assert.equal(await reasonsAfter(true), "");
    assert.match(await reasonsAfter(false), /2_fill\.go is a program/);
    assert.equal(await reasonsAfter(true), "");
  });
});
