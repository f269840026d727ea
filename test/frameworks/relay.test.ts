import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { withSession } from "../../src/postgres/session";
import { Relay } from "../../src/relay/relay";
import { bytesOf, frame, Frames, ProtocolError } from "../../src/relay/wire";
import { lockstep } from "../cli/support";
import { installTools } from "../model/tools";
import { folderWith } from "../support/files";
import { createDatabase, query } from "../support/postgres";
import { knex } from "./projects";
import { projectOf } from "./support";

/** Whole numbers below a limit, the same for each seed. */
const randomFrom = (seed) => (limit) => (seed = (seed * 48271) % 2147483647) % limit;

async function withRelay(work) {
  await withSession({ url: await createDatabase() }, async (session) => {
    const relay = await Relay.open(session, "app", (sql) => [sql]);
    const answering = (async () => {
      for (let item; (item = await relay.next());) item.answer?.([frame("C", "DO")]);
    })();
    try {
      await work(relay, new URL(relay.address.url));
    } finally {
      relay.close();
      await answering;
    }
  });
}

describe("the relay", () => {
  it("reads the same messages however the bytes are cut", () => {
    for (let seed = 1; seed <= 200; seed++) {
      const random = randomFrom(seed);
      const sent = Array.from({ length: 1 + random(8) }, () =>
        frame("QPBDES"[random(6)], Buffer.from(Array.from({ length: random(40) }, () => random(256)))),
      );
      const [bytes, frames, read] = [bytesOf(sent), new Frames(), []];
      for (let at = 0; at < bytes.length;) {
        frames.push(bytes.subarray(at, (at += 1 + random(12))));
        for (let next; (next = frames.next());) read.push(next);
      }
      assert.deepEqual(read, sent, `seed ${seed}`);
    }
    const huge = new Frames();
    huge.push(Buffer.from([0x51, 0x7f, 0xff, 0xff, 0xff]));
    assert.throws(() => huge.next(), ProtocolError);
  });

  it("outlives clients whose messages are damaged", () =>
    withRelay(async (_, { port, password, href }) => {
      const valid = [
        frame("", 3 << 16, "user", "postgres", "database", "app", ""),
        frame("p", password),
        frame("P", "one", "SELECT $1", Buffer.alloc(2)),
        frame("B", "", "one", Buffer.from([0, 0, 0, 1]), 1, Buffer.from("x"), Buffer.alloc(2)),
        frame("D", Buffer.from("P"), ""),
        frame("E", "", 0),
        frame("S"),
        frame("Q", "COPY t FROM stdin"),
        frame("d", Buffer.from("1\n")),
        frame("c"),
      ];
      for (let seed = 1; seed <= 300; seed++) {
        const [random, bytes] = [randomFrom(seed * 7919), bytesOf(valid)];
        for (let count = 1 + random(3); count > 0; count--) bytes[random(bytes.length)] = random(256);
        const socket = connect(Number(port), "127.0.0.1")
          .on("error", () => {})
          .resume();
        await new Promise((resolve) => socket.end(bytes).on("close", resolve));
      }
      assert.deepEqual(await query(href, "SELECT"), []);
    }));

  it("wants its password, serves one database, and is gone when it is closed", async () => {
    let own;
    await withRelay(async (_, url) => {
      own = url;
      assert.equal(url.hostname, "127.0.0.1");
      await assert.rejects(
        query(url.href.replace(url.password, "guess"), "SELECT"),
        /password for Lockstep's relay is wrong/,
      );
      await query(url.href.replace(url.pathname, "/app"), "SELECT");
      await assert.rejects(query(url.href.replace(url.pathname, "/visits"), "SELECT"), /keeps them away from visits/);
    });
    const [error] = await once(connect(Number(own.port), "127.0.0.1"), "error");
    assert.equal(error.code, "ECONNREFUSED");
  });
});

describe("a tool behind the relay", function () {
  this.timeout(240_000);
  before(installTools);

  /** The migration does `trouble` only where there are rows, so that its model builds. */
  async function troubled(trouble) {
    const project = await projectOf(knex);
    await project.sql("INSERT INTO pets (name) VALUES ('Ann')");
    project.branch("trouble", {
      "migrations/2_trouble.js": `exports.down = () => {}; exports.up = async (knex) => {
        await knex.raw("ALTER TABLE pets ADD age int; UPDATE pets SET name = 'changed'");
        if ((await knex("pets")).length > 0) { ${trouble} } };`,
    });
    return project;
  }
  const TROUBLES = {
    fails: ['throw new Error("Out of bananas")', /Out of bananas/],
    "is refused by the server": ['await knex.raw("SELECT 1 / 0")', /division by zero/],
    "is killed": ['process.kill(process.pid, "SIGKILL")', /SIGKILL/],
    "hangs in the middle of a backfill": [
      'for (const age of [1, 2, 3]) await knex("pets").update({ age }); await new Promise(() => setInterval(() => {}, 1000))',
      /sent nothing for 8 s/,
    ],
    hangs: ["await new Promise(() => setInterval(() => {}, 1000))", /sent nothing for 8 s/],
  };
  for (const [what, [trouble, message]] of Object.entries(TROUBLES)) {
    it(`that ${what} changes nothing, and that is said`, async () => {
      const project = await troubled(trouble);
      await project.run(2, "check");
      if (what.startsWith("hangs")) project.env.LOCKSTEP_LOAD_TIMEOUT = "8";
      assert.match(await project.run(1, "apply", "--yes"), message);
      assert.deepEqual(
        [await project.rows(), (await project.sql("TABLE knex_migrations")).length],
        [[{ id: 1, name: "Ann" }], 1],
      );
    });
  }

  it("may use an enum's label that its last migration added, and stops at the migration that was chosen", async () => {
    const project = await projectOf(knex, () => ({
      "migrations/2_type.js": raw("CREATE TYPE size AS ENUM ('s'); ALTER TABLE pets ADD size size"),
    }));
    await project.sql("INSERT INTO pets (name) VALUES ('Ann')");
    project.branch("sizes", {
      "migrations/3_label.js": `${raw("ALTER TYPE size ADD VALUE 'm'")} exports.config = { transaction: false };`,
      "migrations/4_use.js": `exports.down = () => {}; exports.up = async (knex) => {
        await knex("pets").where({ size: "m" }); for (const size of ["s", "m"]) await knex("pets").update({ size }); };`,
      "migrations/5_later.js": raw("UPDATE pets SET name = 'later'"),
    });
    await project.run(0, "apply", "--yes", "--only", "migration:4_use.js");
    assert.deepEqual(await project.rows(), [{ id: 1, name: "Ann", size: "m" }]);
    await project.sync();
    assert.equal((await project.rows())[0].name, "later");
  });
});

const raw = (sql) => `exports.down = () => {}; exports.up = (knex) => knex.raw(${JSON.stringify(sql)});`;

describe("any other command", () => {
  it("is not run on the live database if it does more than migrate", async function () {
    installTools.call(this);
    const project = await projectOf(knex, ({ url }) => ({
      "seeds/pets.js": 'exports.seed = (knex) => knex("pets").del();',
      "own.js": 'module.exports = { client: "pg", connection: process.env.DATABASE_URL };',
      "lockstep.json": JSON.stringify({
        url,
        model: { command: "knex --knexfile own.js migrate:latest && knex --knexfile own.js seed:run" },
      }),
    }));
    await project.sql("INSERT INTO pets (name) VALUES ('Ann')");
    project.branch("second", knex.second);
    assert.match(await project.run(0, "apply", "--yes"), /3_age\.js.* Lockstep cannot run/);
    assert.deepEqual(await project.rows(), [{ id: 1, name: "Ann" }]);
  });

  it("gets into the scratch database, and into no other", async () => {
    const url = await createDatabase("CREATE TABLE guests (id int); INSERT INTO guests VALUES (1)");
    const root = folderWith({
      "build.js": `const run = async (url, sql) => {
          const client = new (require(${JSON.stringify(require.resolve("pg"))}).Client)(url);
          await client.connect(); await client.query(sql); await client.end(); };
        run(process.env.DATABASE_URL, "CREATE TABLE guests (id int)")
          .then(() => run("${url}", "DELETE FROM guests").catch((error) => require("fs").writeFileSync("said", error.message)));`,
      "lockstep.json": JSON.stringify({ url, model: { command: "node build.js" } }),
    });
    const { code, stderr } = await lockstep(root, ["check", "--allow-command"]);
    assert.equal(code, 0, stderr);
    assert.match(readFileSync(join(root, "said"), "utf8"), /lockstep_keeps_this_command_from_other_databases/);
    assert.deepEqual(await query(url, "TABLE guests"), [{ id: 1 }]);
  });
});
