import assert from "node:assert/strict";
import { join } from "node:path";
import { closeWorkspaces } from "../engine/support";
import { dbmateFiles, installTools, repository } from "./support";

const START = "CREATE TABLE ships (id int PRIMARY KEY);";
const inBlock = (clause) => `DO $$ BEGIN EXECUTE format('ALTER DATABASE %I ${clause}', current_database()); END $$;`;
const nameOf = (repo) => new URL(repo.url).pathname.slice(1);
const settings = (repo) =>
  repo.column(
    `SELECT CASE setrole WHEN 0 THEN '' ELSE 'role ' END || setting FROM pg_db_role_setting, unnest(setconfig) setting
     WHERE setdatabase = (SELECT oid FROM pg_database WHERE datname = current_database()) ORDER BY setrole, lower(setting)`,
  );

describe("a setting that a migration gives the database", function () {
  this.timeout(240_000);
  before(installTools);
  afterEach(closeWorkspaces);

  it("leaves also where a trigger of a plain UPDATE has made it", async () => {
    const repo = await repository();
    const main = {
      "1_start": `${START} CREATE FUNCTION launch() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        EXECUTE format('ALTER DATABASE %I SET work_mem = 7000', current_database()); RETURN NULL; END $$;
        CREATE TRIGGER launch AFTER UPDATE ON ships FOR EACH ROW EXECUTE FUNCTION launch();`,
    };
    await repo.syncTo(dbmateFiles(main));
    await repo.query("INSERT INTO ships VALUES (1)");
    await repo.syncTo(
      dbmateFiles({ ...main, "2_docks": "CREATE TABLE docks (id int);", "3_ship": "UPDATE ships SET id = 2;" }),
    );
    assert.deepEqual(await settings(repo), ["work_mem=7000"]);
    await repo.syncTo(dbmateFiles(main));
    assert.deepEqual(await settings(repo), []);
  });

  for (const runner of ["Lockstep", "the tool"]) {
    it(`leaves and returns with it, and follows undo and redo, where ${runner} ran it`, async () => {
      const repo = await repository();
      const main = { "1_start": `${START} ${inBlock("SET work_mem = ''5MB''")} ${inBlock("SET app.mode = plain")}` };
      const own = `ALTER DATABASE ${nameOf(repo)} SET TIME ZONE 'Asia/Tokyo'; ALTER DATABASE ${nameOf(repo)} RESET app.mode;
        ALTER ROLE CURRENT_USER IN DATABASE ${nameOf(repo)} SET search_path = "$user", public, "Odd, one";
        DO $$ DECLARE db text := current_database(); BEGIN EXECUTE 'ALTER DATABASE ' || quote_ident(db) || ' SET work_mem = 9000'; END $$;`;
      repo.branch("main", dbmateFiles(main)).branch("mine", dbmateFiles({ ...main, "2_own": own }));
      if (runner === "the tool") repo.dbmate("up");
      else {
        assert.deepEqual((await repo.change("migration:2_own")).warnings, []);
        await repo.apply();
      }
      const onMine = ["TimeZone=Asia/Tokyo", "work_mem=9000", 'role search_path="$user", public, "Odd, one"'];
      const onMain = ["app.mode=plain", "work_mem=5MB"];
      assert.deepEqual(await settings(repo), onMine);
      for (const [step, expected] of [
        [() => repo.visit("main"), onMain],
        [repo.undo, onMine],
        [repo.redo, onMain],
        [() => repo.visit("mine"), onMine],
        [repo.undo, onMain],
      ] as const) {
        await step();
        assert.deepEqual(await settings(repo), expected);
      }
    });
  }

  it("gives the user's earlier value back, and leaves a later one alone", async () => {
    const repo = await repository();
    const main = dbmateFiles({ "1_start": START });
    const mine = { ...main, ...dbmateFiles({ "2_own": inBlock("SET app.a = mine") + inBlock("SET app.b = mine") }) };
    await repo.rows(inBlock("SET app.a = early"));
    await repo.syncTo(mine);
    await repo.rows(inBlock("SET app.b = late"));
    await repo.syncTo(main);
    assert.deepEqual(await settings(repo), ["app.a=early", "app.b=late"]);
    await repo.syncTo(mine);
    assert.deepEqual(await settings(repo), ["app.a=mine", "app.b=late"]);
  });

  it("stays for as long as one of two migrations that set it does", async () => {
    const repo = await repository();
    const [main, first, second] = [
      { "1_start": START },
      { "2_a": inBlock("SET app.a = 1") },
      { "3_b": inBlock("SET app.a TO 1") },
    ];
    await repo.syncTo(dbmateFiles({ ...main, ...first, ...second }));
    await repo.syncTo(dbmateFiles({ ...main, ...second }));
    assert.deepEqual(await settings(repo), ["app.a=1"]);
    await repo.syncTo(dbmateFiles(main));
    assert.deepEqual(await settings(repo), []);
  });

  it("is not seen by a migration that runs in the sync which takes it back", async () => {
    const repo = await repository();
    const main = { "1_start": START + inBlock("SET app.port = bergen") };
    const own = inBlock("SET app.port = oslo") + inBlock("SET work_mem = 7000");
    const noting =
      "CREATE TABLE seen AS SELECT current_setting('app.port', true) port, current_setting('work_mem') memory;";
    const usual = await repo.value("SHOW work_mem");
    await repo.syncTo(dbmateFiles({ ...main, "2_own": own }));
    await repo.syncTo(dbmateFiles({ ...main, "3_noting": noting }));
    assert.deepEqual(await repo.rows("TABLE seen"), [["bergen", usual]]);
  });

  it("stops a migration that asks for a custom one which the same sync removes", async () => {
    const repo = await repository();
    await repo.syncTo(dbmateFiles({ "1_start": START, "2_own": inBlock("SET app.port = oslo") }));
    const noting = "CREATE TABLE seen AS SELECT coalesce(current_setting('app.port', true), 'none') port;";
    repo.checkout(dbmateFiles({ "1_start": START, "3_noting": noting }));
    await assert.rejects(repo.apply(), /3_noting asks for the setting app.port/);
    assert.deepEqual(await settings(repo), ["app.port=oslo"]);
    await repo.apply({ only: ["revert:2_own"] });
    await repo.apply();
    assert.equal(await repo.value("TABLE seen"), "none");
  });

  it("goes with a program that the framework's own tool ran", async () => {
    const knexfile = `module.exports = { client: "pg", connection: process.env.DATABASE_URL };`;
    const repo = (await repository({ folder: "migrations" })).withTools({ "knexfile.js": knexfile });
    repo.project.model = { path: join(repo.project.root, "knexfile.js") };
    const program = (body) => `exports.up = async (knex) => { ${body} }; exports.down = async () => {};`;
    const raw = (sql) => program(`await knex.raw(${JSON.stringify(sql)})`);
    await repo.branch("main", { "1_start.js": raw(START) }).visit("main");
    repo.branch("own", {
      "1_start.js": raw(START),
      "2_block.js": raw(inBlock("SET app.a = block")),
      "3_named.js": program(`const { rows } = await knex.raw("SELECT current_database() AS name");
        await knex.raw("ALTER DATABASE ?? SET app.b = named", [rows[0].name]);`),
    });
    repo.knex("migrate:latest");
    assert.deepEqual(await settings(repo), ["app.a=block", "app.b=named"]);
    await repo.visit("main");
    assert.deepEqual(await settings(repo), []);
    await repo.visit("own");
    assert.deepEqual(await settings(repo), ["app.a=block", "app.b=named"]);
  });

  it("goes with the one program that made it", async () => {
    const knexfile = `module.exports = { client: "pg", connection: process.env.DATABASE_URL };`;
    const repo = (await repository({ folder: "migrations" })).withTools({ "knexfile.js": knexfile });
    repo.project.model = { path: join(repo.project.root, "knexfile.js") };
    const program = (sql) => `exports.up = (knex) => knex.raw(${JSON.stringify(sql)}); exports.down = async () => {};`;
    const main = { "1_start.js": program(START + inBlock("SET app.a = main")) };
    await repo.syncTo({ ...main, "2_own.js": program(inBlock("SET app.b = mine")) });
    await repo.syncTo(main);
    assert.deepEqual(await settings(repo), ["app.a=main"]);
    await repo.undo();
    assert.deepEqual(await settings(repo), ["app.a=main", "app.b=mine"]);
  });
});
