import assert from "node:assert/strict";
import { join } from "node:path";
import { closeWorkspaces } from "../engine/support";
import { typeorm } from "../frameworks/projects";
import { projectOf } from "../frameworks/support";
import { installTools as installOrms } from "../model/tools";
import { writeFiles } from "../support/files";
import { dbmateFiles, repository } from "./support";

const reasonsOf = async (repo) => (await repo.status()).unsynced.map(({ reason }) => reason).join("\n");
const has = (repo, name) => repo.value(`SELECT to_regclass('${name}') IS NOT NULL`);
const BERTHS = "CREATE TABLE berths (id int, feet int);";

describe("migrations that do not load, beside a dump with no history", () => {
  afterEach(closeWorkspaces);

  const OLD = { "001_feet.sql": "ALTER TABLE berths ADD feet int; UPDATE berths SET feet = 0;" };
  const ADD = "ALTER TABLE berths ADD metres int;";
  const FILL = "UPDATE berths SET metres = feet / 3;";
  const open = async (files, sql = BERTHS) =>
    (await repository({ sql, model: "schema.sql" }))
      .model("CREATE TABLE berths (id int, feet int, metres int);")
      .checkout({ ...OLD, ...files });

  it("hold the sync while one that changes rows may be pending", async () => {
    for (const files of [{ "002_fill.sql": ADD + FILL }, { "002_add.sql": ADD, "003_fill.sql": FILL }]) {
      const repo = await open(files);
      assert.deepEqual((await repo.apply()).applied, []);
      assert.match(await reasonsOf(repo), /_fill may be pending/);
      await repo.query(ADD + FILL);
      assert.deepEqual([await repo.pending(), await reasonsOf(repo)], [[], ""]);
    }
  });

  it("let the dump be the model where no rows are at stake", async () => {
    for (const repo of [await open({ "002_add.sql": ADD }), await open({ "002_fill.sql": ADD + FILL }, "")]) {
      await repo.apply();
      assert.deepEqual([await repo.column("SELECT metres FROM berths"), await reasonsOf(repo)], [[], ""]);
    }
  });
});

describe("a history with none of the branch's migrations", () => {
  afterEach(closeWorkspaces);

  const HISTORY = `CREATE TABLE schema_migrations (version varchar PRIMARY KEY);
    INSERT INTO schema_migrations VALUES ('20190101000000'); CREATE TABLE tides (id int);`;
  const OURS = "20250101000000";
  const withFolder = async (sql) =>
    (await repository({ sql })).branch("main", dbmateFiles({ [`${OURS}_berths`]: BERTHS }));
  const withDump = async (sql) =>
    (await repository({ sql, model: "schema.sql" }))
      .model(
        `${BERTHS} CREATE TABLE schema_migrations (version varchar PRIMARY KEY); INSERT INTO schema_migrations VALUES ('${OURS}');`,
      )
      .branch("main");

  for (const [model, open] of Object.entries({ folder: withFolder, dump: withDump })) {
    it(`is another project's where the tables are too, with a ${model}`, async () => {
      const repo = await open(HISTORY);
      assert.match(await reasonsOf(repo), /another project's database.*20190101000000.*tides/);
      await assert.rejects(repo.apply(), /another project's database/);
      assert.deepEqual([await repo.versions(), await has(repo, "berths")], [["20190101000000"], false]);
    });

    it(`is repaired after a squash, also beside a library's table, with a ${model}`, async () => {
      const repo = await open(HISTORY + BERTHS);
      await repo.visit("main");
      assert.deepEqual([await repo.versions(), await has(repo, "tides")], [[OURS], true]);
    });
  }
});

describe("a command beside a folder of migrations", () => {
  afterEach(closeWorkspaces);

  const BY_ID = "CREATE INDEX by_id ON berths (id);";
  const print = (repo, sql) => writeFiles(repo.project.root, { "print.js": `console.log(${JSON.stringify(sql)})` });
  async function open(migration, printed) {
    const repo = await repository();
    repo.project.model = { command: "node print.js", migrations: { path: repo.folder } };
    repo.run.allowCommand = true;
    print(repo, printed);
    await repo.branch("main", dbmateFiles({ "001_berths": migration })).visit("main");
    return repo;
  }

  it("keeps what only one of them has, and follows a later edit", async () => {
    const byFeet = "CREATE INDEX by_feet ON berths (feet);";
    const repo = await open(`${BERTHS} ${BY_ID} CREATE INDEX by_hand ON berths (abs(id));`, BERTHS + BY_ID + byFeet);
    const indexes = () => repo.column("SELECT indexname FROM pg_indexes WHERE tablename = 'berths' ORDER BY 1");
    assert.deepEqual([await indexes(), await reasonsOf(repo)], [["by_feet", "by_hand", "by_id"], ""]);
    print(repo, BERTHS + byFeet);
    await repo.visit("main");
    assert.deepEqual(await indexes(), ["by_feet", "by_hand"]);
  });

  it("keeps a migration's default, and is not in sync where the two have always said otherwise", async () => {
    const repo = await open("CREATE TABLE berths (id bigint, feet int DEFAULT 30);", BERTHS);
    assert.match(await reasonsOf(repo), /differ on berths.id,/);
    assert.deepEqual(await repo.rows("INSERT INTO berths VALUES (1) RETURNING pg_typeof(id)::text, feet"), [
      ["bigint", 30],
    ]);
  });
});

describe("an ORM's migrations that do not load", function () {
  this.timeout(240_000);
  before(installOrms);

  it("hold the sync, unless the user goes by the model alone", async () => {
    const project = await projectOf(typeorm);
    const columns = async () =>
      (await project.sql("SELECT FROM information_schema.columns WHERE table_name = 'pets'")).length;
    project.branch("age", {
      ...typeorm.second,
      "migrations/1710000000000-Broken.js":
        "exports.step = class Broken1710000000000 { up(runner) { return runner.query('TABLE nowhere'); } };",
    });
    assert.match(await project.run(0, "apply", "--yes"), /not in sync: The migrations do not load/);
    assert.equal(await columns(), 2);
    writeFiles(project.root, { "lockstep.json": '{ "ignore": ["migration:*"] }' });
    await project.run(0, "apply", "--yes");
    assert.equal(await columns(), 3);
  });
});

describe("the data_migrate gem", () => {
  afterEach(closeWorkspaces);

  const TABLE = "CREATE TABLE data_migrations (version varchar PRIMARY KEY);";
  async function open(files) {
    const repo = await repository({ sql: BERTHS });
    repo.project.model = { path: join(repo.project.root, "db/structure.sql") };
    writeFiles(repo.project.root, { Gemfile: 'gem "data_migrate"\n', "db/structure.sql": BERTHS + TABLE, ...files });
    return repo;
  }

  it("keeps the database from being in sync until it has run, and keeps its table", async () => {
    const repo = await open({ "db/data/20250303000000_measure.rb": "" });
    await repo.apply();
    assert.match(await reasonsOf(repo), /20250303000000_measure is not in public.data_migrations/);
    await repo.query("INSERT INTO data_migrations VALUES ('20250303000000')");
    writeFiles(repo.project.root, { "db/structure.sql": BERTHS });
    assert.deepEqual([await repo.pending(), await reasonsOf(repo)], [[], ""]);
  });

  it("is looked for where an initializer puts it", async () => {
    const repo = await open({
      "config/initializers/data.rb": 'DataMigrate.configure do |c|\n  c.data_migrations_path = "db/fixes/"\nend\n',
      "db/fixes/20250303000000_measure.rb": "",
    });
    assert.match(await reasonsOf(repo), /_measure/);
  });
});
