import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { startPostgres } from "../../scripts/postgres.mjs";
import { modelFiles } from "../../src/discovery/models";
import { cacheFolder, digest, readCache, writeCache } from "../../src/model/cache";
import { folderWith, writeFiles } from "../support/files";
import { createDatabase, query, valueOf, VERSION } from "../support/postgres";
import { build, buildSql, idsOf, objectOf, projectWith, until } from "./support";

/** Differs with every load, so an equal stamp shows that a model came from the cache. */
const STAMP = "CREATE TABLE stamp (); DO $$ BEGIN EXECUTE format('COMMENT ON TABLE stamp IS %L', random()); END $$;\n";
const stampOf = async (project, request?) => objectOf(await build(project, request), "table:public.stamp").comment;
const FILES = { "db/schema.sql": `${STAMP}\\ir ../shared.sql`, "shared.sql": "CREATE TABLE a ()" };

describe("the model cache", () => {
  it("serves a model that it has seen, with its locations, also after another has come between", async () => {
    const project = await projectWith(FILES, "db");
    const first = await stampOf(project);
    writeFiles(project.root, { "shared.sql": "CREATE TABLE b ()" });
    await build(project);
    writeFiles(project.root, FILES);
    assert.equal(await stampOf(project), first);
    assert.equal((await build(project)).locations["public.a"].file, join(project.root, "shared.sql"));
    assert.ok((await modelFiles(project)).includes(join(project.root, "shared.sql")));
  });

  const alter =
    (setting) =>
    ({ database: { url } }) =>
      query(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET ${setting}`);
  for (const [input, change] of Object.entries({
    "a file": ({ root }) => writeFiles(root, { "db/schema.sql": `${FILES["db/schema.sql"]}\n` }),
    "an include of the same size and time": ({ root }) => {
      const { mtime } = statSync(join(root, "shared.sql"));
      writeFiles(root, { "shared.sql": "CREATE TABLE b ()" });
      utimesSync(join(root, "shared.sql"), mtime, mtime);
    },
    "a new file in the folder": ({ root }) => writeFiles(root, { "db/deep/more.sql": "" }),
    "a deleted file": ({ root }) => rmSync(join(root, "db/spare.sql")),
    "the server's roles": ({ database }) => query(database.url, "CREATE ROLE cache_newcomer"),
    "the search path": alter("search_path = public, other"),
    "the time zone": alter("timezone = 'Asia/Tokyo'"),
    "the schema setting": (project) => (project.database.schema = "public"),
    "the statements after the load": (_, request) => (request.afterLoad = ["CREATE TABLE later ()"]),
  })) {
    it(`builds again after a change of ${input}`, async () => {
      const project = await projectWith({ ...FILES, "db/spare.sql": "" }, "db", { url: await createDatabase() });
      const request = {};
      const first = await stampOf(project, request);
      assert.equal(await stampOf(project, request), first);
      await change(project, request);
      assert.notEqual(await stampOf(project, request), first);
    });
  }

  it("builds again for another version of the server", async function () {
    this.timeout(600_000);
    const project = await projectWith(FILES, "db");
    assert.equal((await build(project)).schema.version, VERSION);
    const version = VERSION === 14 ? 19 : 14;
    const server = await startPostgres({ version });
    project.database.url = server.url();
    assert.equal((await build(project).finally(server.destroy)).schema.version, version);
  });

  it("builds again when the server is given another extension", async function () {
    this.timeout(600_000);
    const extensions = folderWith({ "extension/.keep": "" });
    execFileSync("chmod", ["a+rx", extensions, join(extensions, "..")]);
    const server = await startPostgres({ version: 19 });
    try {
      await query(server.url(), `ALTER DATABASE postgres SET extension_control_path = '$system:${extensions}'`);
      const project = await projectWith(FILES, "db", { url: server.url() });
      const first = await stampOf(project);
      writeFiles(extensions, { "extension/fresh.control": "default_version = '1'" });
      assert.notEqual(await stampOf(project), first);
    } finally {
      server.destroy();
    }
  });

  it("does not keep a model whose file changed while it loaded", async () => {
    const wait = `DO $$ BEGIN WHILE NOT EXISTS (SELECT FROM pg_database WHERE datname = 'go_on') LOOP
      PERFORM pg_sleep(0.02); END LOOP; END $$;`;
    const project = await projectWith({ "schema.sql": `${wait}\n\\ir part.sql`, "part.sql": "CREATE TABLE old ()" });
    const { url } = project.database;
    const loading = build(project);
    await until(() => valueOf(url, "SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"));
    writeFiles(project.root, { "part.sql": "CREATE TABLE new ()" });
    await query(url, "CREATE DATABASE go_on");
    await loading;
    assert.deepEqual(idsOf(await build(project), "table"), ["public.new"]);
  });

  it("rebuilds an entry that is damaged, even into other valid JSON", async () => {
    const project = await projectWith(FILES, "db");
    for (const damage of [(text) => text.replaceAll("public.a", "public.z"), (text) => text.slice(0, 50), () => ""]) {
      await build(project);
      for (const file of readdirSync(cacheFolder()).map((name) => join(cacheFolder(), name))) {
        writeFileSync(file, damage(readFileSync(file, "utf8")));
      }
      assert.deepEqual(idsOf(await build(project), "table"), ["public.a", "public.stamp"]);
    }
  });

  it("drops what was used longest ago when it is full", async () => {
    for (let n = 0; n < 2000; n++) writeFiles(cacheFolder(), { [`old-${n}`]: "" });
    for (let n = 0; n < 2000; n++) utimesSync(join(cacheFolder(), `old-${n}`), n, n);
    writeCache(digest("new"), [1]);
    await setImmediate();
    const names = readdirSync(cacheFolder());
    assert.deepEqual([names.length, names.includes("old-0"), readCache(digest("new"))], [2000, false, [1]]);
    rmSync(cacheFolder(), { recursive: true });
  });

  it("serves a model without loading the SQL parser, and holds no password", async () => {
    const url = (await createDatabase()).replace("@", ":hunter2@");
    const project = await projectWith(FILES, "db", { url });
    await build(project);
    await buildSql(`CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w;
      CREATE USER MAPPING FOR PUBLIC SERVER s OPTIONS (password 'hunter2')`);
    const script = `const support = require("./test/model/support.ts");
      process.env.LOCKSTEP_HOME = ${JSON.stringify(process.env.LOCKSTEP_HOME)};
      support.build(${JSON.stringify(project)}).then(({ label }) =>
        console.log(label, Object.keys(require.cache).some((file) => file.includes("libpg-query"))))`;
    assert.equal(execFileSync(process.execPath, ["--import=tsx"], { input: script, encoding: "utf8" }), "db false\n");
    for (const name of readdirSync(cacheFolder()))
      assert.doesNotMatch(readFileSync(join(cacheFolder(), name), "utf8"), /hunter2/);
  });
});
