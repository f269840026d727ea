import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "pg";
import { startPostgres } from "../../scripts/postgres.mjs";
import { ROOT } from "../../scripts/root.mjs";
import { mayApplyUnasked } from "../../src/sync/apply";
import { query, VERSION } from "../support/postgres";
import { schemaOf } from "./referee";
import { allRows, closeWorkspaces, problem, Workspace, workspace } from "./support";

const HOME =
  "CREATE TABLE t (id int PRIMARY KEY, nick text); CREATE TABLE u (price numeric); CREATE TABLE gone (id serial);";
const ROWS = "INSERT INTO t VALUES (1, 'x'); INSERT INTO u VALUES (1.5); INSERT INTO gone DEFAULT VALUES;";
const AWAY = "CREATE TABLE t (id int PRIMARY KEY); CREATE TABLE u (price int);";
const stateOf = async ({ url }) => [
  await schemaOf(url),
  await allRows(url),
  await query(url, "SELECT count(*) FROM pg_largeobject_metadata"),
];

/** A relay on loopback to the test's own server. `judge` sees each packet of a client, and may cut its connection. */
async function relayTo(url, judge) {
  const relay = createServer((client) => {
    const server = connect(Number(new URL(url).port), "127.0.0.1");
    for (const socket of [client, server])
      socket.on("error", () => {}).on("close", () => (client.destroy(), server.end()));
    server.pipe(client);
    client.on("data", (packet) => {
      const verdict = judge(packet.toString("latin1"));
      if (verdict !== "cut before") server.write(packet);
      if (verdict) client.destroy();
    });
  }).listen(0, "127.0.0.1");
  await once(relay, "listening");
  return { url: url.replace(/:\d+\//, `:${relay.address().port}/`), close: () => relay.close() };
}

async function application(url, sql) {
  const client = new Client({ connectionString: url, application_name: "shop" });
  await client.connect();
  await client.query(sql);
  return client;
}

async function untilWaiting(space) {
  while (
    (
      await space.query(
        "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type IN ('Lock', 'Timeout')",
      )
    ).length === 0
  )
    await sleep(20);
}

describe("faults leave the database wholly before or wholly after", () => {
  afterEach(closeWorkspaces);

  it("the connection drops at any step", async () => {
    const direct = await workspace(HOME + ROWS);
    const start = await stateOf(direct);
    let left;
    let cutAt = 0;
    const relay = await relayTo(direct.url, (packet) => {
      if (packet.includes("pg_advisory_xact_lock")) left = cutAt;
      return left !== undefined && left-- === 0 && !packet.includes("COMMIT\0")
        ? ((left = undefined), "cut after")
        : undefined;
    });
    const space = new Workspace(relay.url).model(AWAY);
    for (; ; cutAt += 9) {
      const failure = await space.apply().then(
        () => undefined,
        (error) => error,
      );
      left = undefined;
      if (!failure) break;
      problem("unreachable", /was lost.*Nothing was changed/)(failure);
      assert.deepEqual(await stateOf(direct), start);
    }
    relay.close();
    assert.ok(cutAt > 60, `only ${cutAt} steps`);
    await direct.sync(HOME);
    assert.deepEqual(await allRows(direct.url), start[1]);
  }).timeout(180_000);

  for (const verdict of ["cut before", "cut after"]) {
    it(`the connection is ${verdict} COMMIT reaches the server, and the answer is the true one`, async () => {
      const direct = (await workspace(HOME + ROWS)).model(AWAY);
      let isApplying = false;
      const relay = await relayTo(direct.url, (packet) => {
        isApplying ||= packet.includes("pg_current_xact_id");
        return isApplying && packet.includes("COMMIT\0") ? verdict : undefined;
      });
      const outcome = await new Workspace(relay.url)
        .model(AWAY)
        .apply()
        .then(
          (result) => result.outcome,
          (error) => error.problem.code,
        );
      relay.close();
      assert.deepEqual(
        [outcome, (await direct.pending()).length],
        verdict === "cut after" ? ["applied", 0] : ["unreachable", 3],
      );
    });
  }

  it("the process is killed at random moments, with a writer running", () => {
    const report = execFileSync(process.execPath, [join(ROOT, "scripts", "soak.mjs"), "6"], { encoding: "utf8" });
    assert.equal(report.match(/ [1-9]\d* killed.* 0 neither.* writes committed, 0 lost$/gm)?.length, 3, report);
    assert.match(report, /^snapshots: .* killed.* 0 neither$/m);
  }).timeout(240_000);

  it("the user cancels in the middle of a statement", async () => {
    const space = await workspace(HOME + ROWS);
    const start = await stateOf(space);
    const controller = new AbortController();
    space.run.signal = controller.signal;
    const applying = space.model(`${AWAY} ALTER TABLE t ADD slow text DEFAULT pg_sleep(600)::text`).apply();
    const refused = assert.rejects(applying, problem("cancelled", /Nothing was changed/));
    await untilWaiting(space);
    controller.abort();
    await refused;
    assert.deepEqual(await stateOf(space), start);
  });

  it("two syncs run at once", async () => {
    const space = (await workspace(HOME + ROWS)).model(AWAY);
    const start = await allRows(space.url);
    const results = await Promise.allSettled([space.apply(), space.apply()]);
    const outcomes = results.map(
      ({ value, reason }) => value?.applied.length ?? (reason.problem?.code === "locked" ? 0 : reason),
    );
    assert.deepEqual(outcomes.sort(), [0, 3]);
    await space.sync(HOME);
    assert.deepEqual(await allRows(space.url), start);
  });

  it("the schema or the model changes between review and apply", async () => {
    const space = (await workspace(HOME + ROWS)).model(AWAY);
    const { digest } = await space.review();
    await assert.rejects(space.model("").apply({ digest }), problem("stale", /changed since the review/));
    await space.model(AWAY).query("ALTER TABLE gone ADD unseen int");
    await assert.rejects(space.apply({ digest }), problem("stale", /changed since the review/));
    assert.equal(await mayApplyUnasked(space.project, {}), false);
    await space.query("ALTER TABLE gone DROP unseen");
    assert.equal((await space.apply({ digest })).outcome, "applied");
    assert.equal(await mayApplyUnasked(space.project, {}), true);
  });

  it("the application commits rows while the sync waits to shelve them", async () => {
    const space = (await workspace(HOME)).model(AWAY);
    const shop = await application(space.url, `BEGIN; ${ROWS}`);
    const applying = space.apply();
    await untilWaiting(space);
    await shop.query("COMMIT").finally(() => shop.end());
    await applying;
    await space.sync(HOME);
    assert.deepEqual(await space.rows("SELECT nick, price, gone.id FROM t, u, gone"), [["x", "1.5", 1]]);
  });

  it("the application holds a lock, and is named", async () => {
    const space = (await workspace(HOME + ROWS)).model(AWAY);
    const shop = await application(space.url, "BEGIN; SELECT nick FROM t");
    await assert.rejects(
      space.apply(),
      problem(
        "locked",
        new RegExp(`shop \\(pid ${shop.processID}, last query: BEGIN; SELECT nick FROM t\\).*try again`),
      ),
    );
    await shop.end();
    await space.sync(AWAY);
  });
});

describe("a migration that runs during a look", () => {
  afterEach(closeWorkspaces);
  const tables = (columns) => `CREATE TABLE a (${columns}); CREATE TABLE b (${columns});`;
  const views = `${tables("id int")} CREATE VIEW v AS TABLE a; CREATE VIEW w AS TABLE b;`;
  const LOOKS = {
    "prints views": async () => (await workspace(views)).model(views),
    "counts rows": async () => (await workspace(tables("id int, nick text"))).model(tables("id int")),
  };

  for (const [what, prepare] of Object.entries(LOOKS)) {
    it(`is no deadlock's victim while that ${what}`, async () => {
      const space = await prepare();
      const migration = await application(space.url, "BEGIN; LOCK b");
      const look = Promise.allSettled([space.review()]);
      try {
        await untilWaiting(space);
        // A session checks for a deadlock once, after a second. Past the look's check, the next to wait is the victim.
        await sleep(1200);
        await assert.doesNotReject(migration.query("LOCK a; COMMIT"));
      } finally {
        await migration.end();
        await look;
      }
    });

    it(`is named if it holds up one that ${what}`, async () => {
      const space = await prepare();
      const migration = await application(space.url, "BEGIN; LOCK b");
      await assert.rejects(space.review(), problem("locked", /shop \(pid/)).finally(() => migration.end());
    });
  }
});

describe("servers that cannot take a sync", () => {
  let server;
  afterEach(() => server.destroy());

  it("one that stops in the middle", async () => {
    server = await startPostgres({ version: VERSION });
    const space = new Workspace(server.url());
    await space.query(HOME + ROWS);
    const start = await stateOf(space);
    space.run.onProgress = (step) => step === "Checking the result" && server.stop("immediate");
    await assert.rejects(space.model(AWAY).apply(), problem("unreachable", /was lost/));
    server.start();
    assert.deepEqual(await stateOf(space), start);
  });

  it("one with too few locks", async () => {
    server = await startPostgres({
      version: VERSION,
      settings: { max_locks_per_transaction: 10, max_connections: 10 },
    });
    const space = new Workspace(server.url());
    await space.query(
      "DO $$ BEGIN FOR n IN 1..400 LOOP EXECUTE format('CREATE TABLE t%s (id text PRIMARY KEY)', n); COMMIT; END LOOP; END $$",
    );
    await assert.rejects(space.model("").apply(), problem("cannot-apply", /max_locks_per_transaction/));
    assert.equal((await space.pending()).length, 400);
  });

  it("a standby", async () => {
    server = await startPostgres({ version: VERSION });
    server.stop();
    writeFileSync(join(server.data, "standby.signal"), "");
    server.start();
    await assert.rejects(new Workspace(server.url()).status(), problem("unsupported-server", /is a standby/));
  });

  it("version 13", async () => {
    server = await startPostgres({ version: 13 });
    await assert.rejects(
      new Workspace(server.url()).status(),
      problem("unsupported-server", /runs PostgreSQL 13.*needs PostgreSQL 14/),
    );
  }).timeout(300_000);
});
