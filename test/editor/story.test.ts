import assert from "node:assert/strict";
import { useDesk } from "./support/desk";
import { look } from "./support/look";
import { eventually } from "./support/vscode";

const users = (more = "") => `CREATE TABLE users (\n  id int PRIMARY KEY,\n  name text${more}\n);\n`;
const branches = {
  "feature/a": users(",\n  age int"),
  "feature/b": `${users(",\n  phone text")}CREATE TABLE notes (body text);\n`,
  main: users(),
};
const sql = `${branches["feature/a"]} INSERT INTO users VALUES (1, 'Ada', 36), (2, 'Bo', 41);`;

describe("switching branch in VS Code", function () {
  const desk = useDesk(this);

  it("shows the differences, applies them, and is in sync", async () => {
    await desk.start({ branches, sql });
    await look(desk.window, "in-sync");
    await desk.checkOut("feature/b", "3 changes");
    await desk.openReview("3 changes to review");

    const header = await desk.window.review.locator("header").innerText();
    for (const fact of ["feature/b", "db/schema.sql", new URL(desk.url).pathname])
      assert.ok(header.includes(fact), fact);
    assert.match(await desk.change("users.age").innerText(), /2 values will be shelved[^]*Before[^]*age integer/);
    await desk.change("users.phone").getByRole("button", { name: "Show SQL" }).click();
    assert.match(
      await desk.change("users.phone").innerText(),
      /After[^]*phone text[^]*ALTER TABLE .* ADD COLUMN phone/,
    );
    assert.equal(await desk.columnsOf("users"), "age id name");
    await look(desk.window, "review");

    await desk.apply("3 changes");
    await desk.window.status("In sync");
    await desk.sees("The database matches the model.");
    assert.equal(await desk.columnsOf("users"), "id name phone");
    assert.equal(await desk.columnsOf("notes"), "body");
    await look(desk.window, "applied");
  });

  it("changes nothing on Dismiss, and stays quiet, also after a reload, until the differences change", async () => {
    await desk.start({ branches, sql });
    await desk.checkOut("feature/b", "3 changes");
    await desk.window.command("Lockstep: Sync database");
    await desk.button("Dismiss").click();
    await desk.window.status("Dismissed");
    await look(desk.window, "dismissed");

    await desk.window.reload();
    await desk.window.status("Dismissed");
    assert.equal(await desk.columnsOf("users"), "age id name");
    // Main's one difference is among those that were dismissed.
    await desk.checkOut("main", "Dismissed");
    await desk.sql("ALTER TABLE users ALTER age TYPE bigint");
    await desk.window.status("1 change");
  });

  it("shows only the last of ten quick checkouts", async () => {
    await desk.start({ branches, sql });
    for (let round = 0; round < 3; round++) for (const name of Object.keys(branches)) desk.repo.git("switch", name);
    await desk.checkOut("feature/b", "3 changes");
    await desk.openReview("3 changes to review");
    assert.equal((await desk.window.statusItem.innerText()).trim(), "3 changes");
  });

  it("shows a model that does not load in Problems, at its line, until it is repaired", async () => {
    await desk.start({ branches, sql });
    desk.repo.write({ "db/schema.sql": users(",\n  age no_such_type") });
    await desk.window.status("Model error");
    await desk.window.command("View: Focus Problems (Errors, Warnings, Infos)");
    const problems = desk.window.page.locator(".markers-panel .monaco-list-row");
    await eventually(async () =>
      assert.match((await problems.allInnerTexts()).join(" "), /schema\.sql[^]*no_such_type[^]*Ln 4, Col 7/),
    );
    await look(desk.window, "model-error");

    desk.repo.write({ "db/schema.sql": branches["feature/a"] });
    await desk.window.status("In sync");
    await eventually(async () => assert.equal(await problems.count(), 0));
    await desk.window.command("View: Toggle Panel Visibility");
  });

  it("waits while a merge is under way", async () => {
    await desk.start({ branches, sql });
    assert.throws(() => desk.repo.git("merge", "feature/b"));
    await desk.window.status("Waiting for merge");
    desk.repo.git("merge", "--abort");
    await desk.window.status("In sync");
  });

  it("holds no connection while idle, and notices a change from outside when the window regains focus", async () => {
    await desk.start({ branches, sql });
    const connections = "SELECT count(*)::int FROM pg_stat_activity WHERE application_name LIKE 'lockstep%'";
    await eventually(async () => assert.equal(await desk.value(connections), 0));
    await desk.sql("ALTER TABLE users ADD COLUMN stray int");
    // A browser without a screen always has the focus, so the page is told that it has lost it.
    const announce = "document.dispatchEvent(new Event('visibilitychange'))";
    await desk.window.page.evaluate(`document.hasFocus = () => false; ${announce}`);
    await desk.window.page.evaluate(`delete document.hasFocus; ${announce}`);
    await desk.window.status("1 change");
  });
});
