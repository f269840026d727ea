import assert from "node:assert/strict";
import { join } from "node:path";
import { startPostgres } from "../../scripts/postgres.mjs";
import { lockstep } from "../cli/support";
import { createDatabase, query, sharedServer, VERSION } from "../support/postgres";
import { repositoryWith } from "../workspace/support";
import { useDesk } from "./support/desk";
import { look } from "./support/look";
import { eventually } from "./support/vscode";

const base = "CREATE TABLE users (id int PRIMARY KEY);\n";

describe("in a database that is not Lockstep's alone", function () {
  const desk = useDesk(this);
  const offer = (text) => desk.window.notification(text);
  beforeEach(() => desk.window.letToastsPass());

  it("only names what no branch has made", async () => {
    const branches = { main: base, next: `${base}CREATE TABLE notes (body text);` };
    await desk.start({ branches, sql: `${base}CREATE TABLE tokens (sid text)` });
    await desk.checkOut("next", "1 change");
    await desk.openReview("1 change to review");
    await desk.sees("table:public.tokens");
    await desk.apply("1 change");
    assert.equal(await desk.columnsOf("tokens"), "sid");
  });

  it("leaves another repository's table unticked, and keeps it on every branch", async () => {
    const url = await createDatabase(base);
    const other = repositoryWith({ "schema.sql": `${base}CREATE TABLE sessions (sid text);` });
    const home = { LOCKSTEP_HOME: join(desk.workbench.profile, "lockstep") };
    assert.equal((await lockstep(other, ["apply", "--yes", "--url", url], home)).code, 0);
    const branches = { main: base, next: `${base}CREATE TABLE notes (body text);` };
    await desk.start({ branches, url, status: "1 change" });
    await desk.checkOut("next", "2 changes");
    await desk.openReview("2 changes to review");
    assert.equal(await desk.change("sessions").getByRole("checkbox").isChecked(), false);
    assert.match(await desk.change("sessions").innerText(), /No branch has made this/);
    await look(desk.window, "untracked");
    await desk.apply("1 change");

    await desk.button("Keep").click();
    await desk.window.status("In sync");
    await desk.checkOut("main", "1 change");
    await desk.apply("1 change");
    assert.deepEqual([await desk.columnsOf("sessions"), await desk.columnsOf("notes")], ["sid", null]);
  });

  it("has a button for the cure of a role that cannot make the scratch database", async () => {
    const url = await createDatabase(`CREATE ROLE plain_${process.pid} LOGIN`);
    await desk.start({
      branches: { main: base },
      url: url.replace("postgres@", `plain_${process.pid}@`),
      status: "Cannot compare",
    });
    await desk.window.statusItem.click();
    await offer("may not create").waitFor();
    await look(desk.window, "no-createdb");
    await offer("may not create").getByRole("button", { name: "Copy the statement" }).click();
    const copied = () => desk.window.page.evaluate("navigator.clipboard.readText()");
    await eventually(async () => assert.equal(await copied(), `ALTER ROLE plain_${process.pid} CREATEDB;`));
  });

  it("offers another database where no server answers", async () => {
    const server = await startPostgres({ version: VERSION });
    server.stop();
    try {
      await desk.start({ branches: { main: base }, url: server.url(), status: "Database unreachable" });
      await desk.window.statusItem.click();
      await offer("Cannot connect").getByRole("button", { name: "Choose database…" }).click();
      await desk.window.quickInput.getByText("Enter a URL…").waitFor();
      await desk.window.page.keyboard.press("Escape");
    } finally {
      server.destroy();
    }
  });

  it("names no flag of the command line where the database is not set", async () => {
    await desk.start({ branches: { main: base }, sql: base });
    desk.repo.write({ ".env": "" });
    await desk.window.status("Not set up");
    await desk.window.letToastsPass();
    await desk.window.statusItem.click();
    assert.doesNotMatch(await offer("Set DATABASE_URL").innerText(), /--/);
  });

  it("offers to build an empty database", async () => {
    await desk.start({ branches: { main: base }, status: "1 change" });
    await offer("is empty").getByRole("button", { name: "Build" }).click();
    await desk.window.status("In sync");
    assert.equal(await desk.columnsOf("users"), "id");
  });

  it("offers to create a database that does not exist, and asks nothing more", async () => {
    const url = (await sharedServer()).url("not_made_yet");
    await desk.start({ branches: { main: base }, url, status: "Database does not exist" });
    await offer("does not exist").waitFor();
    await look(desk.window, "missing-database");
    await offer("does not exist").getByRole("button", { name: "Create and build" }).click();
    await desk.window.status("In sync");
    assert.deepEqual(await query(url, "SELECT id FROM users"), []);
    assert.equal(await offer("is empty").count(), 0);
  });
});
