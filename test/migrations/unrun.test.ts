import assert from "node:assert/strict";
import { join } from "node:path";
import { workOfFile } from "../../src/migrate/unrun/work";
import { changesOnlySchema } from "../../src/model/migrations/work";
import { undo } from "../../src/sync/undo";
import { closeWorkspaces, workspace } from "../engine/support";
import { folderWith, writeFiles } from "../support/files";
import { repository, toldIn } from "./support";

const reasonsOf = async (space) => (await space.status()).unsynced.map(({ reason }) => reason).join("\n");
const columnsOf = async (space, table) =>
  (
    await space.rows(`SELECT column_name FROM information_schema.columns WHERE table_name = '${table}' ORDER BY 1`)
  ).flat();

const ruby = (body) => `class A < ActiveRecord::Migration[7.1]\n  def change\n    ${body}\n  end\nend\n`;
const elixir = (body) => `defmodule A.B do\n  use Ecto.Migration\n\n  def change do\n    ${body}\n  end\nend\n`;
const csharp = (body) => `public partial class A : Migration {
  protected override void Up(MigrationBuilder builder) { ${body} }
  protected override void Down(MigrationBuilder builder) { builder.Sql("DELETE FROM t"); }
}`;

describe("the text of a migration that Lockstep cannot run", () => {
  const isSchemaOnly = async ([name, text]) => {
    const root = folderWith({ [name]: text });
    const work = await workOfFile(join(root, name), root);
    return changesOnlySchema(work, [work]);
  };
  const SCHEMA_ONLY = [
    [
      "a.rb",
      ruby('create_table :tolls do |t|\n t.string :gate, null: false, default: "" # update_all\n t.timestamps\n end'),
    ],
    ["a.rb", ruby("add_index :tolls, %i[gate lane], using: :gin\n change_column_null :tolls, :gate, false")],
    ["a.rb", ruby("add_column :tolls, :lane, :text\n remove_column :tolls, :gate, :text")],
    ["a.rb", ruby("execute <<~SQL.squish\n CREATE VIEW v AS SELECT 1\n SQL")],
    ["a.rb", ruby("add_column :tolls, :lane, :text\n  end\n\n  def down\n    Toll.delete_all")],
    [
      "a.exs",
      elixir("create table(:tolls) do\n add :road_id, references(:roads, on_delete: :delete_all)\n timestamps()\n end"),
    ],
    [
      "a.exs",
      elixir('execute "CREATE EXTENSION citext", "DROP EXTENSION citext"\n create unique_index(:tolls, [:gate])'),
    ],
    [
      "a.cs",
      csharp('builder.AddColumn<int>(\n name: "Lane", table: "Tolls"); builder.CreateIndex("i", "Tolls", "Lane");'),
    ],
  ];
  const MORE = [
    ["a.rb", ruby("Toll.update_all(lane: 1)")],
    ["a.rb", ruby("backfill")],
    ["a.rb", ruby('execute "UPDATE tolls SET lane = 1"')],
    ["a.rb", ruby('execute "CREATE TABLE a (); " "DELETE FROM tolls"')],
    ["a.rb", ruby('execute "#{sql}"')],
    ["a.rb", ruby("execute <<~SQL\n ALTER TABLE tolls RENAME gate TO booth\n SQL")],
    ["a.rb", ruby('execute "CREATE ROLE collector"')],
    ["a.rb", ruby("rename_column :tolls, :gate, :booth")],
    ["a.rb", ruby('change_column_null :tolls, :gate, false, "north"')],
    ["a.rb", ruby('change_column :tolls, :fee, :integer, using: "fee * 100"')],
    ["a.rb", ruby('change_column :tolls, :fee, "integer USING fee * 100"')],
    ["a.rb", ruby("add_column :tolls, :paid, :boolean, default: true\n change_column_default :tolls, :paid, false")],
    ["a.rb", ruby('change_column :tolls, :gate, :text, null: false, default: "north"')],
    ["a.rb", ruby("add_reference :tolls, :road, default: 1\n change_column_default :tolls, :road_id, nil")],
    ["a.rb", ruby('add_timestamps :tolls, default: "2020-01-01"\n change_column_default :tolls, :created_at, nil')],
    ["a.rb", ruby("drop_table :roads_tolls\n create_join_table :tolls, :roads")],
    [
      "a.exs",
      elixir(
        'alter table(:tolls) do\n timestamps(default: "2020-01-01")\n modify :inserted_at, :date, default: nil\n end',
      ),
    ],
    ["a.cs", csharp('builder.DropSequence(name: "Tickets"); builder.CreateSequence<int>(name: "Tickets");')],
    ["a.exs", elixir("Repo.update_all(Toll, set: [lane: 1])")],
    ["a.exs", elixir('execute(fn -> repo().query!("DELETE FROM tolls") end)')],
    ["a.exs", elixir('"DELETE FROM tolls" |> execute()')],
    ["a.exs", elixir("rename table(:tolls), :gate, to: :booth")],
    ["a.exs", elixir("drop table(:tolls)\n create table(:tolls)")],
    ["a.cs", csharp('builder.InsertData(table: "Tolls");')],
    ["a.cs", csharp("Seeds.AddTo(builder);")],
    ["a.js", "exports.up = () => {};"],
  ];

  it("proves that it changes only the schema where every call is known to", async () => {
    for (const file of SCHEMA_ONLY) assert.equal(await isSchemaOnly(file), true, file[1]);
  });

  it("proves nothing where it may change, move or add a value", async () => {
    for (const file of MORE) assert.equal(await isSchemaOnly(file), false, file[1]);
  });
});

describe("a migration of a dump", () => {
  afterEach(closeWorkspaces);

  const [FIRST, SECOND] = ["20240101000000", "20240202000000"];
  const dump = (columns, ...versions) => `CREATE TABLE tolls (id int PRIMARY KEY, fee int${columns});
    CREATE TABLE schema_migrations (version varchar PRIMARY KEY);
    INSERT INTO schema_migrations VALUES ${versions.map((version) => `('${version}')`)};`;
  const MAIN = { [`${FIRST}_tolls.rb`]: ruby("create_table :tolls") };
  const withSecond = (body) => ({ ...MAIN, [`${SECOND}_cents.rb`]: ruby(body) });
  const BACKFILL = withSecond('add_column :tolls, :cents, :integer\n execute "UPDATE tolls SET cents = fee * 100"');
  const BY_THE_TOOL = `ALTER TABLE tolls ADD cents int; UPDATE tolls SET cents = fee * 100;
    INSERT INTO schema_migrations VALUES ('${SECOND}')`;
  const open = (sql = `${dump("", FIRST)} INSERT INTO tolls VALUES (1, 3)`) =>
    repository({ sql, folder: "migrate", model: "schema.sql" });
  const onBranch = (repo, files = BACKFILL) => repo.model(dump(", cents int", FIRST, SECOND)).checkout(files);

  it("is left to its tool with its part of the schema, and named until it has run", async () => {
    const repo = onBranch(await open());
    assert.deepEqual((await repo.apply()).applied, []);
    assert.match(await reasonsOf(repo), /20240202000000_cents is not in public.schema_migrations/);
    await repo.query(BY_THE_TOOL);
    assert.deepEqual([await repo.pending(), await reasonsOf(repo)], [[], ""]);
  });

  it("is recorded if it changes only the schema, or the user says so", async () => {
    const plain = onBranch(await open(), withSecond("add_column :tolls, :cents, :integer"));
    const ignoring = onBranch(await open());
    ignoring.project.ignore = [`migration:${SECOND}_cents`];
    for (const repo of [plain, ignoring]) {
      await repo.apply();
      assert.deepEqual(
        [await repo.versions(), await columnsOf(repo, "tolls")],
        [
          [FIRST, SECOND],
          ["cents", "fee", "id"],
        ],
      );
    }
  });

  it("is not recorded while the dump lacks it", async () => {
    const repo = (await open()).model(dump("", FIRST)).checkout(withSecond("add_column :tolls, :cents, :integer"));
    await repo.apply();
    assert.deepEqual(await repo.versions(), [FIRST]);
    assert.match(await reasonsOf(repo), /_cents/);
  });

  it("is loaded into an empty database, as Rails would", async () => {
    const repo = onBranch(await open(""));
    await repo.apply();
    assert.deepEqual([await repo.versions(), await reasonsOf(repo)], [[FIRST, SECOND], ""]);
  });

  it("is not left to run twice after a visit to another branch, but is after the tool's own rollback", async () => {
    const repo = onBranch(await open());
    await repo.query(BY_THE_TOOL);
    await repo.model(dump("", FIRST)).syncTo(MAIN);
    assert.deepEqual(await repo.versions(), [FIRST]);
    await onBranch(repo).apply();
    await repo.undo();
    assert.match(toldIn(await repo.apply()), /does not run twice/);
    assert.deepEqual([await repo.versions(), await repo.rows("TABLE tolls")], [[FIRST, SECOND], [[1, 3, 300]]]);
    await repo.query(`ALTER TABLE tolls DROP cents; DELETE FROM schema_migrations WHERE version = '${SECOND}'`);
    assert.match(await reasonsOf(repo), /_cents/);
  });

  describe("that is only recorded again", () => {
    const withGates = (model) => `${model} CREATE TABLE gates (id int PRIMARY KEY);`;
    const onMain = withGates(dump(", note text", FIRST));
    async function away(files, { isInGit = false } = {}) {
      const repo = await open(`${onMain} INSERT INTO tolls VALUES (1, 3), (2, 4)`);
      const back = () => repo.model(withGates(dump(", note text, cents int", FIRST, SECOND))).checkout(files);
      if (isInGit) repo.model(onMain).branch("main", MAIN).branch("cents");
      back();
      if (isInGit) repo.commit().git("switch", "main");
      await repo.query(BY_THE_TOOL);
      await repo.model(onMain).syncTo(MAIN);
      return { repo, back };
    }
    const doubtsIn = ({ conflicts }) => conflicts.map(({ rows, table }) => `${rows} of ${table}`);

    it("stops for the rows that have not been through it, also in an undo, and for no others", async () => {
      const { repo, back } = await away(BACKFILL, { isInGit: true });
      await repo.query("UPDATE tolls SET note = 'a' WHERE id = 1; INSERT INTO gates VALUES (1)");
      assert.equal((await back().apply()).outcome, "applied");
      await repo.query("INSERT INTO tolls VALUES (3, 5, NULL, 500)");
      await repo.undo();
      assert.equal((await undo(repo.project, { conflicts: "stop" }, repo.run)).outcome, "applied");
      await repo.model(onMain).syncTo(MAIN);
      await repo.query("DELETE FROM tolls WHERE id = 2");
      assert.equal((await back().apply()).outcome, "applied");

      await repo.model(onMain).syncTo(MAIN);
      await repo.query("INSERT INTO tolls VALUES (4, 6); UPDATE tolls SET fee = 7 WHERE id = 1");
      assert.deepEqual(doubtsIn(await undo(repo.project, { conflicts: "stop" }, repo.run)), ["2 of tolls"]);
      const stopped = await back().apply();
      assert.deepEqual([stopped.outcome, doubtsIn(stopped)], ["undecided", ["2 of tolls"]]);
      assert.deepEqual(await repo.versions(), [FIRST]);
      assert.match(toldIn(await repo.apply({ conflicts: "shelve" })), /2 rows of tolls.*_cents/);
      assert.deepEqual(await repo.versions(), [FIRST, SECOND]);
    });

    it("goes by every table for a program, and never stops for one that changes only the schema", async () => {
      const stories = {
        "add_column :tolls, :cents, :integer": [],
        "Toll.find_each(&:price!)": ["1 of gates", "1 of tolls"],
      };
      for (const [body, doubts] of Object.entries(stories)) {
        const { repo, back } = await away(withSecond(body));
        await repo.query("INSERT INTO tolls VALUES (3, 5); INSERT INTO gates VALUES (1)");
        assert.deepEqual(doubtsIn(await back().apply()).sort(), doubts, body);
      }
    });
  });

  it("holds nothing back if the project has no file for it, but does wherever that file is", async () => {
    const lone = await workspace(dump("", FIRST));
    assert.match(toldIn(await lone.sync(dump(", cents int", FIRST, SECOND))), /has no file/);
    assert.equal(await reasonsOf(lone), "");
    const far = await workspace(dump("", FIRST));
    writeFiles(far.project.root, { [`engines/fees/post/${SECOND}_cents.rb`]: ruby("Toll.update_all(cents: 1)") });
    assert.deepEqual(await far.model(dump(", cents int", FIRST, SECOND)).pending(), []);
    assert.match(await reasonsOf(far), /20240202000000/);
  });

  it("is found beside a dump that has no history rows, with no setting", async () => {
    const space = await workspace(`CREATE TABLE tolls (id int);
      CREATE TABLE schema_migrations (version bigint PRIMARY KEY, inserted_at timestamp(0))`);
    writeFiles(space.project.root, {
      [`migrations/${SECOND}_booth.exs`]: elixir("rename table(:tolls), :id, to: :booth"),
    });
    assert.deepEqual(await space.model("CREATE TABLE tolls (booth int)").pending(), []);
    assert.match(await reasonsOf(space), /_booth .*Ecto/);
  });

  it("is not recorded when the SQL migrations beside the dump do not load", async () => {
    const repo = onBranch(await open(), {
      [`${SECOND}_cents.sql`]:
        "-- migrate:up\nALTER TABLE tolls ADD cents int; UPDATE tolls SET cents = 1;\n-- migrate:down\n",
    });
    await repo.apply();
    assert.deepEqual([await repo.versions(), await columnsOf(repo, "tolls")], [[FIRST], ["fee", "id"]]);
    assert.match(await reasonsOf(repo), /_cents/);
  });
});

describe("a script of migrations", () => {
  afterEach(closeWorkspaces);

  const row = (id) => `INSERT INTO "__EFMigrationsHistory" VALUES ('${id}', '8.0.0');`;
  const guarded = (sql) =>
    `DO $$ BEGIN IF NOT EXISTS (SELECT FROM "__EFMigrationsHistory" WHERE "MigrationId" = '2_More') THEN ${sql} END IF; END $$;`;
  const START = `CREATE TABLE "__EFMigrationsHistory" ("MigrationId" varchar(150) PRIMARY KEY, "ProductVersion" varchar(32) NOT NULL);
    CREATE TABLE lanes (id int); ${row("1_Lanes")}`;
  const recorded = (space) => space.value('SELECT count(*)::int FROM "__EFMigrationsHistory"');

  for (const [form, wrap] of Object.entries({ plain: (sql) => sql, idempotent: guarded })) {
    it(`brings no history row without that migration's rows, when ${form}`, async () => {
      const space = await workspace(START);
      const script = (sql) => `${START} BEGIN; ${wrap(sql)} ${wrap(row("2_More"))} COMMIT;`;
      for (const sql of ["INSERT INTO lanes VALUES (1);", "UPDATE lanes SET id = 2;"]) {
        await space.model(script(sql)).apply();
        assert.equal(await recorded(space), 1);
        assert.match(await reasonsOf(space), /2_More/);
      }
      await space.sync(script("ALTER TABLE lanes ADD width int;"));
      assert.equal(await recorded(space), 2);
    });
  }

  it("counts what follows the last history row as that migration's", async () => {
    const space = await workspace(START);
    await space.model(`${START} ALTER TABLE lanes ADD width int; ${row("2_More")} UPDATE lanes SET width = 3;`).apply();
    assert.equal(await recorded(space), 1);
  });

  it("builds an empty database only if it has no rows", async () => {
    const space = await workspace("");
    for (const rows of ["INSERT INTO lanes VALUES (1);", "\nCOPY lanes FROM stdin;\n1\n\\.\n"]) {
      await space.model(`${START} ${rows} ${row("2_More")}`).apply();
      assert.deepEqual(await columnsOf(space, "lanes"), []);
    }
    await space.sync(START);
    assert.equal(await recorded(space), 1);
  });
});

describe("SQL that follows a program", () => {
  afterEach(closeWorkspaces);

  const up = (sql) => `-- +goose Up\n${sql}`;
  const MAIN = { "1_ferries.sql": up("CREATE TABLE ferries (id int, route text);") };
  const BRANCH = {
    ...MAIN,
    "2_ports.sql": up("ALTER TABLE ferries ADD port text;"),
    "3_split.go": "package migrations",
    "4_tidy.sql": up("ALTER TABLE ferries DROP route;"),
  };
  const versionsOf = (repo) =>
    repo.column("SELECT version_id::int FROM goose_db_version WHERE version_id > 0 ORDER BY 1");

  it("waits until the tool has run that, while the rest of the sync goes on", async () => {
    const repo = await repository();
    await repo.syncTo({ ...MAIN, "5_sibling.sql": up("ALTER TABLE ferries ADD decks int;") });
    await repo.syncTo(BRANCH);
    assert.deepEqual(
      [await versionsOf(repo), await columnsOf(repo, "ferries")],
      [
        [1, 2],
        ["id", "port", "route"],
      ],
    );
    assert.match(await reasonsOf(repo), /3_split.go is a program.* 4_tidy waits/);
    await repo.query("INSERT INTO goose_db_version (version_id, is_applied) VALUES (3, true)");
    await repo.syncTo(BRANCH);
    assert.deepEqual([await versionsOf(repo), await reasonsOf(repo)], [[1, 2, 3, 4], ""]);
  });

  it("does not wait on the way back for one that the tool has run before", async () => {
    const repo = await repository();
    const program = { ...MAIN, "20240101000000_split.go": "package migrations" };
    const branch = { ...program, "20240202000000_tidy.sql": up("ALTER TABLE ferries DROP route;") };
    const versions = () => repo.column("SELECT version_id FROM goose_db_version WHERE version_id > 1 ORDER BY id");
    await repo.syncTo(program);
    await repo.query("INSERT INTO goose_db_version (version_id, is_applied) VALUES (20240101000000, true)");
    await repo.syncTo(branch);
    await repo.syncTo(MAIN);
    await repo.syncTo({ ...MAIN, "2_sibling.sql": up("ALTER TABLE ferries ADD decks int;") });
    assert.deepEqual(await versions(), ["2"]);
    await repo.syncTo(branch);
    assert.deepEqual([await versions(), await reasonsOf(repo)], [["20240101000000", "20240202000000"], ""]);

    await repo.syncTo(MAIN);
    await repo.query("INSERT INTO ferries VALUES (1, 'a-b')");
    assert.match((await repo.checkout(branch).apply()).conflicts[0]?.reason ?? "", /not been through .*_split/);
    await repo.syncTo(branch, { conflicts: "shelve" });

    await repo.query("ALTER TABLE ferries ADD by_go int");
    await repo.syncTo(MAIN);
    assert.match(await reasonsOf(repo.checkout(branch)), /split.go/, "its column has left, so it has to run again");
  });

  it("is not made from the model beside it either", async () => {
    const repo = await repository({ model: "schema.sql" });
    await repo.model("CREATE TABLE ferries (id int, route text)").syncTo(MAIN);
    await repo.model("CREATE TABLE ferries (id int, port text); CREATE TABLE by_go ()").syncTo(BRANCH);
    assert.deepEqual(await columnsOf(repo, "ferries"), ["id", "port", "route"]);
    assert.equal(await repo.value("SELECT to_regclass('by_go')"), null);
  });

  it("is not taken back to wait, where it has run already", async () => {
    const repo = await repository();
    await repo.syncTo({ ...MAIN, "4_tidy.sql": up("ALTER TABLE ferries ADD decks int;") });
    assert.deepEqual((await repo.checkout(BRANCH).apply()).applied, []);
    assert.match(await reasonsOf(repo), /3_split/);
  });
});
