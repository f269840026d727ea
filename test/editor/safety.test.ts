import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "pg";
import { startPostgres } from "../../scripts/postgres.mjs";
import { lockstep } from "../cli/support";
import { createDatabase, query, VERSION } from "../support/postgres";
import { tunnelTo } from "../support/tunnel";
import { useDesk } from "./support/desk";
import { look } from "./support/look";
import { eventually, serversOf } from "./support/vscode";

const main = "CREATE TABLE users (id int);";
const branches = { main, next: "CREATE TABLE users (id int, phone text);" };

describe("safety in VS Code", function () {
  const desk = useDesk(this);

  it("connects to a host that is not plainly this machine only after the user confirms it", async () => {
    const local = await createDatabase(main);
    const name = new URL(local).pathname.slice(1);
    const other = await createDatabase();
    const sessions = async () =>
      (await query(other, "SELECT sessions::int FROM pg_stat_database WHERE datname = $1", [name]))[0].sessions;
    await eventually(async () => assert.equal(await sessions(), 1));

    // The guard goes by the spelling, and the system reads this one as loopback, so no other machine is involved.
    await desk.start({ branches, url: local.replace("127.0.0.1", "127.1"), status: "Confirm database" });
    await desk.window.statusItem.click();
    await desk.window.dialog.getByText(`/${name} a development database?`).waitFor();
    await look(desk.window, "confirm-host");
    await desk.window.dialog.getByRole("button", { name: "Cancel" }).click();
    assert.equal(await sessions(), 1);

    await desk.window.statusItem.click();
    await desk.window.dialog.getByRole("button", { name: "It is for development" }).click();
    await desk.window.status("In sync");
    await desk.window.command("Lockstep: Forget confirmed hosts and approved commands");
    await desk.window.status("Confirm database");
  });

  it("runs a model command only after approval, and asks again when it changes", async () => {
    const branch = (command) => ({ "model.txt": main, "lockstep.json": JSON.stringify({ model: { command } }) });
    const ran = (file) => existsSync(join(desk.repo.root, file));
    await desk.start({
      branches: { main: branch("touch one && cat model.txt"), next: branch("touch two && cat model.txt") },
      sql: main,
      status: "Approve model command",
    });
    await desk.window.notification("touch one").getByRole("button", { name: "Approve…" }).click();
    await desk.window.dialog.getByText("touch one && cat model.txt").waitFor();
    assert.equal(ran("one"), false);
    await desk.window.dialog.getByRole("button", { name: "Approve" }).click();
    await desk.window.status("In sync");
    assert.equal(ran("one"), true);

    await desk.checkOut("next", "Approve model command");
    assert.equal(ran("two"), false);
  });

  it("runs a teammate's code after a checkout, and a stranger's only after approval", async () => {
    const files = (name) => ({
      "print.sh": `touch ${name}; echo '${main}'`,
      "lockstep.json": JSON.stringify({ model: { command: "API_TOKEN=hunter2 sh print.sh" } }),
    });
    const ran = (file) => existsSync(join(desk.repo.root, file));
    /** A commit that was not made on a branch here, whatever its author field says. */
    function receive(name, ref) {
      desk.repo.branch("source", files(name));
      const id = desk.repo.git("commit-tree", "source^{tree}", "-p", "main", "-m", "Tidy the script");
      desk.repo.git("update-ref", ref, id.toString().trim());
      desk.repo.git("switch", "--force-create", name, ref);
    }
    await desk.start({ branches: { main: files("own") }, sql: main, status: "Approve model command" });
    await desk.window.statusItem.click();
    await desk.window.dialog.getByText("API_TOKEN=*** sh print.sh").waitFor();
    await desk.window.dialog.getByRole("button", { name: "Approve" }).click();
    await desk.window.status("In sync");
    receive("teammate", "refs/remotes/origin/teammate");
    await eventually(() => assert.ok(ran("teammate")));
    await desk.window.status("In sync");

    receive("stranger", "refs/pull/1/head");
    await desk.window.status("Approve outside code");
    await desk.window.notification("Tidy the script").getByRole("button", { name: "Approve…" }).click();
    await desk.window.dialog.getByText("is neither yours nor on a branch of origin").waitFor();
    await look(desk.window, "outside-code");
    await desk.window.dialog.getByRole("button", { name: "Cancel" }).click();
    await desk.window.statusItem.click();
    await desk.window.dialog.getByText("Run code from outside your team?").waitFor();
    assert.equal(ran("stranger"), false);
    await desk.window.dialog.getByRole("button", { name: "Run this code" }).click();
    await desk.window.status("In sync");
    assert.equal(ran("stranger"), true);
  });

  it("names a query file that is too large, and checks the others", async () => {
    await desk.start({ branches, sql: main });
    desk.repo.write({
      "queries/huge.sql": "SELECT 1;\n".repeat(200_000),
      "queries/wrong.sql": "SELECT nick FROM users;",
    });
    await desk.window.command("View: Focus Problems (Errors, Warnings, Infos)");
    await desk.window.page.getByText('column "nick" does not exist').waitFor();
    await desk.window.page.getByText(/Its queries are not checked.*larger than the limit of 1 MB/).waitFor();
    await desk.window.command("View: Toggle Panel Visibility");
  });

  it("names the session that holds a lock and offers a retry, and can be cancelled while it waits", async () => {
    await desk.start({ branches, sql: main });
    await desk.checkOut("next", "1 change");
    await desk.openReview("1 change to review");
    const application = new Client({ connectionString: desk.url, application_name: "the-shop" });
    await application.connect();
    try {
      await application.query("BEGIN; SELECT * FROM users");
      await desk.button("Apply 1 change").click();
      await desk.button("Cancel").click();
      await desk.window.review
        .getByRole("alert")
        .getByText(/cancelled/i)
        .waitFor();

      await desk.button("Apply 1 change").click();
      await desk.sees("the-shop");
      await look(desk.window, "locked");
    } finally {
      await application.end();
    }
    assert.equal(await desk.columnsOf("users"), "id");
    await desk.button("Retry").click();
    await desk.sees("Applied 1 change");
  });

  it("applies nothing when the database has moved since the review", async () => {
    await desk.start({ branches, sql: main });
    // With the focus, a look could bring the review up to date before the click.
    await desk.window.withoutFocus(async () => {
      await desk.checkOut("next", "1 change");
      await desk.openReview("1 change to review");
      await desk.sql("CREATE INDEX unseen ON users (id)");
      await desk.button("Apply 1 change").click();
      await desk.sees("2 changes to review");
      await desk.window.review.getByRole("alert").getByRole("heading").waitFor();
    });
    assert.equal(await desk.columnsOf("users"), "id");
    await look(desk.window, "stale");
  });

  it("does not load a review again when the status bar catches up with it, which would swallow a click", async () => {
    await desk.start({ branches, sql: main });
    await desk.window.withoutFocus(async () => {
      await desk.checkOut("next", "1 change");
      await desk.sql("ALTER TABLE users ALTER id TYPE bigint");
      await desk.window.statusItem.click();
      await desk.window.review.getByRole("heading", { level: 1 }).waitFor();
      const frame = await desk.window.reviewFrame();
      await frame.evaluate(`window.received = document.querySelector(".summary") ? ["review"] : [];
      addEventListener("message", ({ data }) => received.push(data.type))`);
      await desk.window.status("2 changes");
      await desk.apply("2 changes");
      const received = await frame.evaluate("received");
      const between = received.slice(received.indexOf("review"), received.indexOf("working"));
      assert.equal(between[0], "review", received.join());
      assert.ok(!between.includes("loading"), received.join());
    });
  });

  it("restarts a language server that crashes", async () => {
    await desk.start({ branches, sql: main });
    const [{ pid }] = await eventually(() => {
      assert.equal(serversOf(desk.workbench).length, 1);
      return serversOf(desk.workbench);
    });
    process.kill(pid, "SIGKILL");
    await desk.checkOut("next", "1 change");
    await desk.openReview("1 change to review");
    await desk.apply("1 change");
  });

  describe("with a server of its own", () => {
    const password = "s3cr3t/p@ss";
    let server;
    before(async () => {
      server = await startPostgres({ version: VERSION });
      await query(server.url(), `CREATE ROLE dev LOGIN SUPERUSER PASSWORD '${password}'; ${main}`);
      server.stop();
      writeFileSync(
        join(server.data, "pg_hba.conf"),
        "host all dev 127.0.0.1/32 scram-sha-256\nhost all all 127.0.0.1/32 trust\n",
      );
    });
    after(() => server.destroy());

    it("says why the database is unreachable, and recovers by itself", async () => {
      server.stop();
      await desk.start({ branches, url: server.url(), status: "Database unreachable" });
      await desk.window.statusItem.click();
      await desk.window.notification(/Cannot connect to 127\.0\.0\.1.*Start the server/).waitFor();
      await look(desk.window, "unreachable");
      server.start();
      await desk.window.status("In sync");
    });

    it("asks before it uses a hosted server behind a tunnel, and offers to lift a protection that followed it there", async () => {
      server.stop();
      server.start();
      await query(server.url(), "CREATE ROLE rdsadmin");
      const tunnel = await tunnelTo(server.url());
      try {
        await query(server.url(), "CREATE DATABASE hosted");
        await query(server.url("hosted"), main);
        await desk.start({ branches, url: tunnel.leading(server.url("hosted")), status: "Confirm database" });
        await desk.window.statusItem.click();
        await desk.window.dialog.getByText("leads to a hosted server (Amazon RDS)").waitFor();
        await look(desk.window, "confirm-hosted");
        await desk.window.dialog.getByRole("button", { name: "It is for development" }).click();
        await desk.window.status("In sync");

        const env = { LOCKSTEP_HOME: join(desk.workbench.profile, "lockstep") };
        await lockstep(desk.repo.root, ["protect", "--url", server.url("hosted")], env);
        await desk.checkOut("next", "1 change");
        await desk.openReview("1 change to review");
        await desk.button("Apply 1 change").click();
        await desk.sees("It is the same database as localhost");
        await look(desk.window, "protected-elsewhere");
        await desk.button("Lift protection…").click();
        await desk.window.dialog.getByRole("button", { name: "Lift protection" }).click();
        await desk.apply("1 change");
      } finally {
        await query(server.url(), "DROP ROLE rdsadmin");
        tunnel.close();
      }
    });

    it("keeps a password in secret storage, and out of every file, page and process argument", async () => {
      server.stop();
      server.start();
      await desk.start({ branches, url: server.url("postgres", "dev"), status: "Password needed" });
      await desk.window.statusItem.click();
      await desk.window.answer("Password for dev@127.0.0.1", password);
      await desk.sees("The database matches the model.");
      await desk.window.reload();
      await desk.checkOut("next", "1 change");
      await desk.apply("1 change");

      const files = [desk.workbench.profile, desk.repo.root]
        .flatMap((folder) => readdirSync(folder, { recursive: true, withFileTypes: true }))
        .filter((entry) => entry.isFile())
        .map((entry) => join(entry.parentPath, entry.name));
      const places = {
        ...Object.fromEntries(files.map((file) => [file, readFileSync(file, "latin1")])),
        page: await (await desk.window.reviewFrame()).content(),
        arguments: serversOf(desk.workbench)
          .map(({ args }) => args)
          .join(),
      };
      assert.deepEqual(
        Object.keys(places).filter((place) => places[place].includes("s3cr3t")),
        [],
      );
    });
  });
});
