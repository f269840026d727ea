import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { useDesk } from "./support/desk";
import { look } from "./support/look";
import { eventually } from "./support/vscode";

const base = "CREATE TABLE users (id int PRIMARY KEY, email text);\n";
const rows = "INSERT INTO users VALUES (1, 'a@example.com'), (2, 'a@example.com'), (3, 'c@example.com');";
const wider = `CREATE TABLE users (
  id int PRIMARY KEY,
  email text,
  phone text
);
CREATE INDEX by_phone ON users (phone);
CREATE TABLE notes (body text);
`;

describe("deciding in the review", function () {
  const desk = useDesk(this);
  const tick = (name) => desk.change(name).getByRole("checkbox");

  async function review(next, changes) {
    await desk.start({ branches: { main: base, next }, sql: base + rows });
    await desk.checkOut("next", changes);
    await desk.openReview(`${changes} to review`);
  }

  it("applies a part, says what follows a change and why, and leaves the rest pending", async () => {
    await review(wider, "3 changes");
    await tick("users.phone").uncheck();
    assert.match(await desk.change("by_phone").innerText(), /Left out, because it needs “.*users\.phone”/);
    await look(desk.window, "left-out");
    await tick("by_phone").check();
    assert.match(await desk.change("users.phone").innerText(), /Brought in, because it is needed by “.*by_phone.*”/);
    await tick("notes").uncheck();

    await desk.button("Copy SQL").click();
    await desk.window.page.getByText("SQL copied").waitFor();
    const copied = await desk.window.page.evaluate("navigator.clipboard.readText()");
    assert.match(copied, /ADD COLUMN phone text;[^]*CREATE INDEX by_phone/);
    assert.doesNotMatch(copied, /notes/);

    await desk.apply("2 changes");
    await desk.window.status("1 change");
    assert.equal(await desk.columnsOf("users"), "email id phone");
    assert.equal(await desk.columnsOf("notes"), null);
  });

  it("dismisses a change through a reload and an apply of a group, and shows it again", async () => {
    await review(wider, "3 changes");
    await desk.clickAction(desk.change("notes"), "Dismiss for now");
    await desk.window.status("2 changes");
    await desk.window.reload();
    await desk.sees("2 changes to review");
    await desk.window.status("2 changes");

    await desk.clickAction(desk.window.review.locator(".group", { hasText: "users" }), /Apply 2 changes/);
    await desk.sees("1 change dismissed");
    await desk.window.status("Dismissed");
    await desk.button("Show 1 dismissed").click();
    await look(desk.window, "shown-again");
    await desk.clickAction(desk.change("notes"), "Bring back");
    await desk.window.status("1 change");
    await desk.clickAction(desk.change("notes"), "Apply this change now");
    await desk.window.status("In sync");
  });

  it("dismisses for good by writing an ignore pattern", async () => {
    await review(wider, "3 changes");
    await desk.clickAction(desk.change("notes"), /Dismiss always/);
    await desk.sees("2 changes to review");
    const { ignore } = JSON.parse(readFileSync(join(desk.repo.root, "lockstep.json"), "utf8"));
    assert.deepEqual(ignore, ["table:public.notes"]);
  });

  it("renames a column when asked to, and keeps its data", async () => {
    await review(base.replace("email", "mail"), "2 changes");
    await desk.sees("Is this a rename?");
    await look(desk.window, "rename-suggested");
    await desk.button("Rename").click();
    await desk.sees("1 change to review");
    await look(desk.window, "rename-accepted");
    await desk.apply("1 change");
    assert.equal(await desk.value("SELECT mail FROM users WHERE id = 3"), "c@example.com");

    // It is remembered in both directions, until the user says that it is none.
    await desk.checkOut("main", "1 change");
    await desk.button("Not a rename").click();
    await desk.window.status("2 changes");
  });

  it("stops at rows that do not fit, and sets them aside when told to", async () => {
    await review(base.replace("email text", "email text UNIQUE"), "1 change");
    await desk.button("Apply 1 change").click();
    await desk.sees("Nothing was changed: some rows do not fit");
    await desk.window.review.getByRole("cell", { name: "a@example.com" }).first().waitFor();
    assert.equal(await desk.value("SELECT count(*)::int FROM users"), 3);
    await look(desk.window, "conflict");

    await desk.window.review.getByRole("radio", { name: /Set these rows aside/ }).check();
    await desk.apply("1 change");
    await desk.window.status("In sync");
    assert.equal(await desk.value("SELECT count(*)::int FROM users"), 2);
  });

  it("fills a required column with the user's expression, and says what is wrong with a bad one", async () => {
    await review(base.replace("email text", "email text, rank int NOT NULL"), "1 change");
    const fill = desk.window.review.getByRole("textbox", { name: /Existing rows get/ });
    assert.match(await fill.getAttribute("placeholder"), /0/);
    await fill.fill("no_such_column");
    await desk.button("Apply 1 change").click();
    await desk.window.review.getByRole("alert").getByText("no_such_column").first().waitFor();
    await look(desk.window, "bad-fill");

    await fill.fill("id * 10");
    await fill.press("Enter");
    await desk.apply("1 change");
    assert.equal(await desk.value("SELECT sum(rank)::int FROM users"), 60);
  });

  it("follows the branch while it is open, and keeps the choices that still apply", async () => {
    const renamed = `${base.replace("email", "mail")}CREATE TABLE notes (body text);\n`;
    await review(renamed, "3 changes");
    await desk.button("Rename").click();
    await desk.sees("2 changes to review");
    await tick("notes").uncheck();

    desk.repo.branch("later", `${renamed}CREATE TABLE tags (id int);\n`);
    desk.repo.git("switch", "later");
    await desk.sees("3 changes to review");
    await desk.button("Not a rename").waitFor();
    await desk.apply("2 changes");
    assert.deepEqual([await desk.columnsOf("tags"), await desk.columnsOf("notes")], ["id", null]);
  });

  it("links a change to its line in the model, and a code lens back to the change", async () => {
    await review(wider, "3 changes");
    await desk.button("schema.sql:4").click();
    const { page } = desk.window;
    await page.getByText(/^Ln 4, Col/).waitFor();
    const lenses = page.locator(".codelens-decoration a");
    await eventually(async () => assert.equal(await lenses.count(), 3));
    await look(desk.window, "lenses");

    await lenses.filter({ hasText: "by_phone" }).click();
    await desk.change("by_phone").locator("input:focus").waitFor();
    await desk.apply("3 changes");
    await eventually(async () => assert.equal(await lenses.count(), 0));
  });
});
