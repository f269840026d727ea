import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { startPostgres } from "../../scripts/postgres.mjs";
import { folderWith, writeFiles } from "../support/files";
import { INSTALLED_BIN, query, valueOf, VERSION } from "../support/postgres";
import { tunnelTo } from "../support/tunnel";
import { commit, git, isolateEnvironment, repositoryWith, settings } from "../workspace/support";
import { columnsOf, lockstep, onTerminal, project } from "./support";

const LIVE = "CREATE TABLE boats (id int);";
const MODEL = "CREATE TABLE boats (id int, mast text);";

describe("a server behind a tunnel", () => {
  isolateEnvironment();
  let servers;
  let server;
  let tunnel;
  let count = 0;
  before(async () => {
    const start = () => startPostgres({ version: VERSION, bin: INSTALLED_BIN });
    servers = [await start(), await start()];
    [server] = servers;
    tunnel = await tunnelTo(server.url());
    await query(server.url(), "CREATE ROLE skipper LOGIN CREATEDB");
  });
  after(async () => {
    tunnel.close();
    for (const each of servers) await each.destroy();
  });

  /** A database that a role without special rights owns, and a folder whose .env leads to it through the tunnel. */
  async function harbour() {
    const name = `harbour_${++count}`;
    await query(server.url(), `CREATE DATABASE ${name} OWNER skipper`);
    const direct = server.url(name, "skipper");
    await query(direct, LIVE);
    const near = tunnel.leading(direct);
    const root = folderWith({ ".env": `DATABASE_URL=${near}\n`, "schema.sql": MODEL });
    async function run(expected, ...args) {
      const { code, stdout, stderr } = await lockstep(root, args);
      assert.equal(code, expected, stdout + stderr);
      return stdout + stderr;
    }
    return { name, direct, near, root, run };
  }

  async function withOtherServer(work) {
    tunnel.pointAt(servers[1].url());
    try {
      await work(servers[1]);
    } finally {
      tunnel.pointAt(server.url());
    }
  }

  describe("that is protected", () => {
    it("is read, and written to by no command, until the protection is lifted at either address", async () => {
      const { direct, run } = await harbour();
      await run(0, "protect", "--url", direct);
      await run(2, "check");
      for (const args of [["apply"], ["fork"], ["undo"], ["shelf", "restore", "--all"], ["shelf", "discard", "--all"]])
        assert.match(await run(1, ...args, "--yes"), /is protected.*same database as localhost:/);
      assert.deepEqual(await columnsOf(direct, "boats"), ["id"]);
      await run(0, "unprotect");
      await run(0, "apply", "--yes", "--url", direct);
    });

    it("is not made anew, and not dropped as a fork", async () => {
      const { name, direct, run } = await harbour();
      await run(0, "fork", "--name", "dinghy", "--yes");
      await run(0, "protect", "--url", server.url("dinghy"));
      assert.match(await run(1, "fork", "drop", "dinghy", "--yes"), /is protected/);
      await run(0, "protect", "--url", direct);
      await query(server.url(), `DROP DATABASE ${name}`);
      assert.match(await run(1, "apply", "--yes", "--url", tunnel.leading(direct)), /is protected/);
      assert.equal(await valueOf(server.url(), "SELECT count(*)::int FROM pg_database WHERE datname = $1", [name]), 0);
    });

    it("is known to a role that may not read the server's identifier", async () => {
      const { name, run } = await harbour();
      await query(server.url(name), "REVOKE EXECUTE ON FUNCTION pg_control_system() FROM PUBLIC");
      await run(0, "protect", "--url", server.url(name));
      assert.match(await run(1, "apply", "--yes"), /is protected/);
    });

    it("is known from a protection that holds only the address, as earlier releases stored it", async () => {
      const { direct, run } = await harbour();
      await run(0, "protect", "--url", direct);
      rmSync(join(process.env.LOCKSTEP_HOME, "protected", "databases"), { recursive: true });
      assert.match(await run(1, "apply", "--yes"), /is protected/);
    });

    it("does not protect another server's database of that name", async () => {
      const { name, direct, run } = await harbour();
      await run(0, "protect", "--url", direct);
      await withOtherServer(async (other) => {
        await query(other.url(), `CREATE DATABASE ${name}`);
        await run(0, "apply", "--yes", "--url", tunnel.leading(other.url(name)));
      });
    });
  });

  describe("that is hosted", () => {
    before(() => Promise.all(servers.map((each) => query(each.url(), "CREATE ROLE cloudsqladmin"))));
    after(() => Promise.all(servers.map((each) => query(each.url(), "DROP ROLE cloudsqladmin"))));
    const HOSTED = /leads to a hosted server \(Cloud SQL\)/;
    const nextTransaction = () => valueOf(server.url(), "SELECT pg_snapshot_xmax(pg_current_snapshot())::text");

    it("gets no write, no scratch database and no new database until the user confirms it", async () => {
      const { direct, near, run } = await harbour();
      await query(server.url(), "ALTER SYSTEM SET autovacuum = off");
      await query(server.url(), "SELECT pg_reload_conf()");
      const before = await nextTransaction();
      for (const args of [["check"], ["apply", "--yes"], ["apply", "--yes", "--url", `${near}_new`]])
        assert.match(await run(1, ...args), HOSTED);
      assert.equal(await nextTransaction(), before);
      await run(2, "check", "--allow-host");
      assert.match(await run(3, "allow-host"), HOSTED);
      await run(0, "allow-host", "--yes");
      await run(0, "apply", "--yes");
      assert.deepEqual(await columnsOf(direct, "boats"), ["id", "mast"]);
      await run(0, "fork", "--yes");
      await run(0, "check");
    });

    it("is asked about again when the same port leads to another", async () => {
      const { name, run } = await harbour();
      const url = tunnel.leading(server.url(name));
      await run(0, "allow-host", "--yes", "--url", url);
      await withOtherServer(async (other) => {
        await query(other.url(), `CREATE DATABASE ${name}`);
        assert.match(await run(1, "apply", "--yes", "--url", url), HOSTED);
      });
    });

    it("is asked about as the scratch server, and is only read where the scratch server is another", async () => {
      const { near, root, run } = await harbour();
      const { url: local } = await project(LIVE, {});
      writeFiles(root, settings({ url: local, scratchUrl: near }));
      assert.match(await run(1, "check"), HOSTED);
      writeFiles(root, settings({ url: near, scratchUrl: local }));
      await run(2, "check");
      assert.match(await run(1, "apply", "--yes"), HOSTED);
    });
  });

  it("is not taken for hosted for the roles of a local Supabase stack, or a stand-in that migrations need", async () => {
    const { run } = await harbour();
    await query(server.url(), "CREATE ROLE supabase_admin; CREATE ROLE rds_superuser");
    await run(2, "check");
  });
});

describe("a stranger's pull request", () => {
  isolateEnvironment();

  async function reviewer(files, changes) {
    const { url, root: origin } = await project(LIVE, files, { theirs: { "schema.txt": MODEL } });
    const fork = repositoryWith({});
    git(fork, "pull", "--rebase", origin, "main");
    commit(fork, changes);
    const root = join(folderWith(), "clone");
    git(origin, "clone", origin, root);
    writeFiles(root, { ".env": `DATABASE_URL=${url}` });
    git(root, "fetch", fork, "main:request");
    const switchTo = (branch) =>
      spawnSync("git", ["switch", "--quiet", branch], { cwd: root, encoding: "utf8" }).stderr;
    return { root, switchTo, hasRun: () => existsSync(join(root, "ran")) };
  }

  it("is compared by the hook where it is plain SQL, and not where a superuser would run SQL that it builds", async () => {
    const { root, switchTo } = await reviewer({ "schema.sql": LIVE }, { "schema.sql": MODEL });
    await lockstep(root, ["hook", "install"]);
    assert.match(switchTo("request"), /1 change away/);
    const built = { "schema.sql": `DO $$ BEGIN EXECUTE '${MODEL}'; END $$;` };
    commit(root, built);
    assert.match((await lockstep(root, ["hook", "run"])).stderr, /did not check/);
    switchTo("main");
    commit(root, built);
    assert.match((await lockstep(root, ["hook", "run"])).stderr, /1 change away/);
  });

  it("is not run by the hook until it is approved, and a teammate's branch is", async () => {
    const command = "API_TOKEN=hunter2 sh print.sh";
    const { root, switchTo, hasRun } = await reviewer(
      { ...settings({ model: { command } }), "print.sh": "cat schema.txt", "schema.txt": LIVE },
      { "print.sh": "touch ran; cat schema.txt" },
    );
    const unapproved = await lockstep(root, ["check", "--json"]);
    const first = await onTerminal(root, ["check"], [[/from now on\?/, "y\n"]]);
    await lockstep(root, ["hook", "install"]);
    assert.match(switchTo("theirs"), /1 change away/);
    const notice = switchTo("request");
    assert.match(notice, /did not check.*neither yours nor on a branch of origin.*lockstep status/);
    assert.match((await lockstep(root, ["hook", "run", "--allow-command"])).stderr, /did not check/);
    assert.equal((await onTerminal(root, ["status"], [[/commit's code\?/, "n\n"]])).code, 1);
    assert.equal(hasRun(), false);
    const second = await onTerminal(root, ["status"], [[/commit's code\?/, "y\n"]]);
    assert.equal(hasRun(), true);
    assert.equal(switchTo("main") + switchTo("request"), "");

    const stored = readdirSync(join(process.env.LOCKSTEP_HOME, "consents"), { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => entry.name + readFileSync(join(entry.parentPath, entry.name), "utf8"));
    assert.match(unapproved.stdout, /API_TOKEN=\*\*\* sh print\.sh/);
    for (const text of [unapproved.stdout, unapproved.stderr, first.screen, second.screen, notice, ...stored])
      assert.doesNotMatch(text, /hunter2/);
  });
});
