import assert from "node:assert/strict";
import { chmodSync, existsSync, readFileSync } from "node:fs";
import { connect } from "node:net";
import { delimiter, join } from "node:path";
import { UserError } from "../../src/errors";
import { writeFiles } from "../support/files";
import { createDatabase } from "../support/postgres";
import { build, emptyDatabase, idsOf, objectOf, problemOf, projectWith, until } from "./support";
import { installTools, projectWithTools } from "./tools";

const scripted = (script, settings = {}, database = {}) =>
  projectWithTools({ "model.js": script }, { command: "node model.js", ...settings }, database);
const connecting = (url, sql) =>
  `const client = new (require("pg").Client)(${url}); client.connect().then(() => client.query("${sql}")).then(() => client.end());`;

describe("a model command", () => {
  before(installTools);

  it("may print SQL, after a build tool's own lines", async () => {
    const output = 'Build started...\\nBuild succeeded.\\n\\uFEFFCREATE TABLE "Blogs" ();\\r\\n\\nDone in 0.3s.';
    const model = await build(await scripted(`console.log('${output}')`));
    assert.deepEqual(idsOf(model, "table"), ['public."Blogs"']);
  });

  it("may fill the scratch database through the URL or the PG variables, and log what it likes", async () => {
    for (const url of ["process.env.DATABASE_URL", ""]) {
      const project = await scripted(`console.log("CREATE TABLE t ()"); ${connecting(url, "CREATE TABLE t ()")}`);
      assert.deepEqual(idsOf(await build(project), "table"), ["public.t"]);
    }
  });

  it("is asked about, and does not run if refused", async () => {
    const project = await scripted('require("fs").writeFileSync("ran", "")');
    const requireApproval = (command) => Promise.reject(new UserError("command-not-approved", command));
    assert.equal((await problemOf(build(project, { requireApproval }))).message, "node model.js");
    assert.equal(existsSync(join(project.root, "ran")), false);
  });

  it("is an error if it fails, yields nothing, or prints SQL that is wrong or reaches outside", async () => {
    for (const [script, message] of [
      ['console.log("CREATE TABLE t ()"); console.error("broken"); process.exit(3)', /exit code 3[^]*broken/],
      ["", /No schema came/],
      ['console.log("Already up to date")', /No schema came/],
      [connecting("", "CREATE TABLE knex_migrations (id serial)"), /No schema came/],
      ['console.log("CREATE TABLE t (a nope)")', /"nope" does not exist\nLine 1: CREATE TABLE t/],
      ['console.log("ALTER SYSTEM RESET ALL")', /reaches outside/],
    ]) {
      assert.match((await problemOf(build(await scripted(script)))).message, message);
    }
  });

  it("is kept from the live database, and is reported if it gets past that", async () => {
    const url = await createDatabase();
    const problemWith = async (own) =>
      problemOf(build(await scripted(connecting(JSON.stringify(own), "CREATE TABLE oops ()"), {}, { url })));
    assert.match((await problemWith(url)).message, /kept it from a database that is not the one that it was given/);
    assert.match((await problemWith(`${url}?options=-c%20jit%3Doff`)).message, /live database's schema changed/);
  });

  it("is kept from it also beside pg_dump, which may read any database", async () => {
    const url = await createDatabase();
    // The stand-in connects as pg_dump does, with the options that it is given.
    const dump = `#!/usr/bin/env node\n${connecting(JSON.stringify(url), "SELECT")} console.log("CREATE TABLE dumped ()");`;
    const files = { "bin/pg_dump": dump, "model.js": connecting(JSON.stringify(url), "CREATE TABLE oops ()") };
    const project = await projectWithTools(files, { command: "node model.js; pg_dump --schema-only" }, { url });
    chmodSync(join(project.root, "bin/pg_dump"), 0o755);
    const path = process.env.PATH;
    process.env.PATH = [join(project.root, "bin"), path].join(delimiter);
    assert.deepEqual(idsOf(await build(project).finally(() => (process.env.PATH = path)), "table"), ["public.dumped"]);
  });

  it("runs again when a script that it names changes, though its inputs do not list that", async () => {
    const project = await projectWith(
      { "print.sh": "echo 'CREATE TABLE a ()'", "a.txt": "" },
      { command: "sh print.sh", inputs: ["*.txt"] },
    );
    await build(project);
    writeFiles(project.root, { "print.sh": "echo 'CREATE TABLE b ()'" });
    assert.deepEqual(idsOf(await build(project), "table"), ["public.b"]);
  });

  it("has the password taken out of what it says", async () => {
    const url = (await emptyDatabase()).replace("@", ":hunter%402@");
    const script = "console.error(process.env.DATABASE_URL, process.env.PGPASSWORD); process.exit(1)";
    const { message } = await problemOf(build(await scripted(script, {}, { url })));
    assert.match(message, /postgres:\*\*\*@.* \*\*\*$/);
    assert.doesNotMatch(message, /hunter/);
  });

  it("runs every time without inputs, and with them only when one changes", async () => {
    const script = "console.log(`CREATE TABLE t (); COMMENT ON TABLE t IS '${Math.random()}'`)";
    const stampOf = async (project) => objectOf(await build(project), "table:public.t").comment;
    const unknown = await scripted(script);
    assert.notEqual(await stampOf(unknown), await stampOf(unknown));
    const known = await scripted(script, { inputs: ["*.js"] });
    const first = await stampOf(known);
    assert.equal(await stampOf(known), first);
    writeFiles(known.root, { "other.js": "" });
    assert.notEqual(await stampOf(known), first);
  });

  it("is ended on cancellation", async () => {
    const script =
      'require("net").createServer().listen(0, "127.0.0.1", function () { require("fs").writeFileSync("port", `${this.address().port}`) })';
    const project = await projectWith({ "model.js": script }, { command: "node model.js && echo done" });
    const file = join(project.root, "port");
    const controller = new AbortController();
    const outcome = problemOf(build(project, { signal: controller.signal }));
    await until(() => existsSync(file) && readFileSync(file, "utf8"));
    controller.abort();
    assert.equal((await outcome).code, "cancelled");
    const port = Number(readFileSync(file, "utf8"));
    await until(
      () =>
        new Promise((resolve) => {
          const socket = connect(port, "127.0.0.1", () => resolve(!socket.destroy())).on("error", () => resolve(true));
        }),
    );
  });

  it("works with the recipe for Knex", async () => {
    const files = {
      "knexfile.js": 'module.exports = { client: "pg", connection: process.env.DATABASE_URL };',
      "migrations/1_a.js":
        'exports.up = (knex) => knex.schema.createTable("a", (t) => t.increments()); exports.down = () => {};',
    };
    assert.ok(
      objectOf(await build(await projectWithTools(files, { command: "knex migrate:latest" })), "table:public.a"),
    );
  });

  it("works with the recipe for Sequelize", async () => {
    const files = {
      "config/config.json": '{ "development": { "use_env_variable": "DATABASE_URL", "dialect": "postgres" } }',
      "migrations/1-a.js": 'exports.up = (schema, { INTEGER }) => schema.createTable("a", { id: INTEGER });',
    };
    assert.ok(
      objectOf(await build(await projectWithTools(files, { command: "sequelize-cli db:migrate" })), "table:public.a"),
    );
  });
});
