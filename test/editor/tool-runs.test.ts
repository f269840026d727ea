import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { dbmateFiles } from "../migrations/support";
import { useDesk } from "./support/desk";
import { look } from "./support/look";
import { eventually } from "./support/vscode";

const TABLE = "CREATE TABLE rents (id int PRIMARY KEY, amount int); CREATE TABLE fees (name text, amount int);";
const SQL = `${TABLE} INSERT INTO rents VALUES (1, 8);
  CREATE TABLE schema_migrations (version varchar PRIMARY KEY); INSERT INTO schema_migrations VALUES ('1');`;
const CENTS = "UPDATE rents SET amount = amount * 100; UPDATE fees SET amount = amount * 100;";

function branchesWith(settings) {
  const filesOf = (migrations) => ({
    "lockstep.json": JSON.stringify({ model: "migrations", ...settings }),
    ...Object.fromEntries(Object.entries(dbmateFiles(migrations)).map(([name, sql]) => [`migrations/${name}`, sql])),
  });
  return { main: filesOf({ "1_start": TABLE }), cents: filesOf({ "1_start": TABLE, "2_cents": CENTS }) };
}

describe("a migration that the tool runs while the editor is open", function () {
  const desk = useDesk(this);

  function hasSnapshot() {
    const folder = join(desk.workbench.profile, "lockstep", "store", "snapshots");
    const headers = readdirSync(folder, { recursive: true }).filter((path) => /list.\w+\.json$/.test(path));
    return headers.some((path) => readFileSync(join(folder, path), "utf8").includes(`${new URL(desk.url).pathname}"`));
  }

  async function visit(branch) {
    await desk.checkOut(branch, /\d changes?/);
    await desk.openReview(/to review/);
    await desk.window.review.getByRole("button", { name: /^Apply \d changes?$/ }).click();
  }

  async function afterToolAndBack(settings, meanwhile = "") {
    await desk.start({ branches: branchesWith(settings), sql: SQL });
    await desk.checkOut("cents", "1 change");
    if (!settings.snapshots) await eventually(() => assert.ok(hasSnapshot()));
    await desk.sql(`${meanwhile} ${CENTS} INSERT INTO schema_migrations VALUES ('2')`);
    await desk.window.status("In sync");
    await visit("main");
  }

  it("is taken back from the editor's own snapshot", async () => {
    await afterToolAndBack({});
    await desk.window.status("In sync");
    assert.equal(await desk.value("SELECT amount FROM rents"), 8);
  });

  it("has the review ask where a row was written after that snapshot", async () => {
    await afterToolAndBack({}, "BEGIN; UPDATE rents SET amount = 9; COMMIT;");
    await desk.sees("Nothing was changed: some rows may have been written after the last snapshot");
    await look(desk.window, "after-the-snapshot");
    assert.equal(await desk.value("SELECT amount FROM rents"), 900);
    await desk.window.review.getByRole("radio", { name: /what the snapshot has/ }).check();
    await desk.apply("2 changes");
    assert.equal(await desk.value("SELECT amount FROM rents"), 8);
  });

  it("has the review ask where a row has missed one that Lockstep cannot run", async () => {
    const dump = (versions) => `${TABLE} CREATE TABLE schema_migrations (version varchar PRIMARY KEY);
      INSERT INTO schema_migrations VALUES ${versions.map((version) => `('${version}')`)};`;
    const [first, second] = ["20240101000000", "20240202000000"];
    const ruby = (body) => `class A < ActiveRecord::Migration[7.1]\n  def up\n    ${body}\n  end\nend\n`;
    const main = { "schema.sql": dump([first]), [`migrate/${first}_rents.rb`]: ruby("create_table :rents") };
    const cents = {
      ...main,
      "schema.sql": dump([first, second]),
      [`migrate/${second}_cents.rb`]: ruby("Rent.find_each(&:to_cents!)"),
    };
    await desk.start({ branches: { cents, main }, sql: dump([first, second]) });
    await visit("main");
    await desk.window.status("In sync");
    await desk.sql("INSERT INTO rents VALUES (2, 5)");
    await visit("cents");
    await desk.sees("Nothing was changed: some rows have not been through a migration");
    await look(desk.window, "unmigrated");
    assert.equal(await desk.value("SELECT count(*)::int FROM schema_migrations"), 1);
  });

  it("is named in the status bar and the review with no snapshot, until that is dismissed", async () => {
    await afterToolAndBack({ snapshots: { automatic: false } });
    await desk.window.status("Not all taken back");
    await desk.sees("What could not be taken back");
    await look(desk.window, "not-taken-back");
    await desk.window.command("Lockstep: Dismiss what could not be taken back");
    await desk.window.status("In sync");
  });

  it("has the review ask where a return can be read in two ways", async () => {
    await afterToolAndBack({});
    await desk.window.status("In sync");
    await visit("cents");
    await desk.window.status("In sync");
    await desk.sql("INSERT INTO fees VALUES ('late', 250)");
    await visit("main");
    await desk.window.status("In sync");
    await desk.sql("UPDATE fees SET name = 'overdue'");
    await visit("cents");
    await desk.sees("Nothing was changed: some rows can be read in two ways");
    await look(desk.window, "two-readings");
    await desk.window.review.getByRole("radio", { name: /Keep the branch's values/ }).check();
    await desk.apply("1 change");
    assert.equal(await desk.value("SELECT amount FROM fees"), 250);
  });
});
