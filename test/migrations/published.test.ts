import assert from "node:assert/strict";
import { join } from "node:path";
import { closeWorkspaces } from "../engine/support";
import { dbmateFiles, installTools, repository } from "./support";

const START = "CREATE TABLE posts (id int PRIMARY KEY, views int);";
const DOUBLE = "UPDATE posts SET views = views * 2;";
const LINTED = "ALTER TABLE posts ADD note text; UPDATE posts SET views = 2 * views;";

const knexFile = (sql, id = "") =>
  `exports.up = (knex) => knex.raw(${JSON.stringify(sql)}); exports.down = async () => {}; exports.id = "${id}";`;
const mapped = (migrations, change) => Object.fromEntries(Object.entries(migrations).map(change));

async function knexRepository() {
  const knexfile = `module.exports = { client: "pg", connection: process.env.DATABASE_URL };`;
  const repo = (await repository({ folder: "migrations" })).withTools({ "knexfile.js": knexfile });
  repo.project.model = { path: join(repo.project.root, "knexfile.js") };
  return repo;
}

const TOOLS = {
  dbmate: { open: () => repository(), files: dbmateFiles, migrate: (repo) => repo.dbmate("up") },
  Flyway: {
    open: () => repository(),
    files: (all) => mapped(all, ([name, sql]) => [`V${name.replace("_", "__")}.sql`, sql]),
  },
  Knex: {
    open: knexRepository,
    files: (all) => mapped(all, ([name, sql]) => [`${name}.js`, knexFile(sql, name)]),
    migrate: (repo) => repo.knex("migrate:latest"),
  },
};

const views = (repo) => repo.column("SELECT views FROM posts ORDER BY id");
const publish = (repo, name = "main") => repo.git("update-ref", `refs/remotes/origin/${name}`, "HEAD");

/** A branch `start` with one row, and main on top of it. */
async function started(tool) {
  const repo = await tool.open();
  await repo.branch("start", tool.files({ "1_start": START })).visit("start");
  await repo.rows("INSERT INTO posts VALUES (1, 5)");
  return repo;
}

describe("an edit to a migration that origin's default branch has", function () {
  this.timeout(240_000);
  before(installTools);
  afterEach(closeWorkspaces);

  for (const [label, byTool] of [
    ["dbmate", false],
    ["dbmate", true],
    ["Flyway", false],
    ["Knex", false],
    ["Knex", true],
  ] as const) {
    it(`runs no data statement again, in either direction, where ${byTool ? label : `Lockstep, for ${label},`} ran it`, async () => {
      const tool = TOOLS[label];
      const repo = await started(tool);
      repo.branch("old", tool.files({ "1_start": START, "2_double": DOUBLE }));
      if (byTool && "migrate" in tool) tool.migrate(repo);
      else await repo.apply();
      assert.deepEqual(await repo.pending(), []);
      await repo.rows("INSERT INTO posts VALUES (2, 7)");
      publish(repo.branch("main", tool.files({ "1_start": START, "2_double": LINTED })));

      for (const branch of ["main", "old", "main"]) {
        const { applied } = await repo.visit(branch);
        assert.deepEqual(
          applied.filter(({ id }) => /^(revert|migration):/.test(id)),
          [],
        );
        const note = branch === "main" ? [null] : [];
        assert.deepEqual(await repo.rows("SELECT * FROM posts ORDER BY id"), [
          [1, 10, ...note],
          [2, 7, ...note],
        ]);
      }
      await repo.visit("start");
      assert.deepEqual(await views(repo), [byTool ? 10 : 5, 7]);
    });
  }

  it("goes by origin/HEAD, and takes effect while the migration is only on another branch there", async () => {
    const repo = await started(TOOLS.dbmate);
    publish(repo, "trunk");
    repo.git("symbolic-ref", "refs/remotes/origin/HEAD", "refs/remotes/origin/trunk");
    await repo.branch("main", dbmateFiles({ "1_start": START, "2_double": DOUBLE })).visit("main");
    publish(repo);
    await repo.syncTo(dbmateFiles({ "1_start": START, "2_double": "UPDATE posts SET views = views * 3;" }));
    assert.deepEqual(await views(repo), [15]);
  });

  for (const label of ["dbmate", "Knex"]) {
    it(`is told from a sibling's migration of the same name, with ${label}`, async () => {
      const tool = TOOLS[label];
      const repo = await started(tool);
      publish(repo.branch("main", tool.files({ "1_start": START, "2_auto": DOUBLE })));
      repo.git("switch", "start");
      await repo
        .branch("mine", tool.files({ "1_start": START, "2_auto": "UPDATE posts SET views = views + 1;" }))
        .visit("mine");
      await repo.visit("main");
      assert.deepEqual(await views(repo), [10]);
      await repo.visit("mine");
      assert.deepEqual(await views(repo), [6]);
    });
  }
});

describe("a framework's migration under a new name", function () {
  this.timeout(240_000);
  before(installTools);
  afterEach(closeWorkspaces);
  const { files } = TOOLS.Knex;
  const TAG = "ALTER TABLE posts ADD tag text;";
  const tags = (repo) => repo.column("SELECT tag FROM posts");

  it("keeps its values when it is generated anew, and gives none to a sibling's column", async () => {
    const repo = await started(TOOLS.Knex);
    repo.branch("sibling", files({ "1_start": START, "4_tag": TAG })).git("switch", "start");
    await repo.branch("mine", files({ "1_start": START, "2_tag": TAG })).visit("mine");
    publish(repo, "mine");
    await repo.rows("UPDATE posts SET tag = 'mine'");
    await repo.syncTo(files({ "1_start": START, "3_tag": `${TAG} ALTER TABLE posts ADD rank int;` }));
    assert.deepEqual(await tags(repo), ["mine"]);
    await repo.commit().visit("sibling");
    assert.deepEqual(await tags(repo), [null]);
  });

  it("does not convert again what the tool has converted", async () => {
    const repo = await started(TOOLS.Knex);
    repo.branch("mine", files({ "1_start": START, "2_double": DOUBLE })).knex("migrate:latest");
    // The newest commit that has it does not load.
    repo.commit({ ...files({ "1_start": START, "2_double": DOUBLE }), "2_other.js": "throw new Error('Broken');" });
    await repo.commit(files({ "1_start": START, "3_double": DOUBLE })).visit("mine");
    assert.deepEqual(await views(repo), [10]);
  });
});
