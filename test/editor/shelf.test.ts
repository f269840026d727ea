import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { useDesk } from "./support/desk";
import { look, lookInEveryTheme, picture } from "./support/look";
import { eventually } from "./support/vscode";

const main = "CREATE TABLE users (id int PRIMARY KEY);\n";
const feature = "CREATE TABLE users (id int PRIMARY KEY, phone text);\nCREATE TABLE notes (body text);\n";
const sql = `${feature} INSERT INTO users VALUES (1, '555'), (2, '556'); INSERT INTO notes VALUES ('a'), ('b'), ('c');`;

describe("the shelf and undo in VS Code", function () {
  const desk = useDesk(this);
  const shelved = (name) => desk.window.page.getByRole("tree", { name: "Shelf" }).getByRole("treeitem", { name });
  const data = () =>
    desk.value("SELECT (SELECT string_agg(phone, ' ' ORDER BY id) FROM users) || ' ' || count(*) FROM notes");

  async function clickOn(name, action) {
    await shelved(name).hover();
    await shelved(name).getByRole("button", { name: action }).click();
  }

  async function syncToMain(more = "") {
    await desk.start({ branches: { "feature/a": feature, main }, sql: sql + more });
    await desk.checkOut("main", "2 changes");
    await desk.openReview("2 changes to review");
    await desk.apply("2 changes");
    await desk.window.status("In sync");
  }

  afterEach(() => desk.window.command("File: Focus on Files Explorer"));

  it("shelves what a branch has no place for, lists it, and restores it on the way back", async () => {
    await syncToMain();
    await desk.button("Show shelf").click();
    assert.match(await shelved("notes").innerText(), /3 rows · .* · \d+ k?B/);
    assert.match(await shelved("users.phone").innerText(), /2 values/);
    await look(desk.window, "shelf");

    await desk.checkOut("feature/a", "2 changes");
    await desk.sees(/restores 3 rows/);
    await look(desk.window, "restores");
    await desk.apply("2 changes");
    assert.equal(await data(), "555 556 3");
    await desk.window.page.getByText("The shelf is empty.").waitFor();
  });

  it("restores and discards from the Shelf view, and discards only after asking", async () => {
    await syncToMain();
    await desk.sql("CREATE TABLE notes (body text)");
    // The new difference takes down the apply's report, and its "Show shelf" with it.
    await desk.sees("1 change to review");
    await desk.window.command("Source Control: Focus on Shelf View");
    await clickOn("notes", "Restore");
    await eventually(async () => assert.equal(await desk.value("SELECT count(*)::int FROM notes"), 3));
    await shelved("notes").waitFor({ state: "detached" });

    await clickOn("users.phone", "Discard");
    await desk.window.dialog.getByText("users.phone: 2 values").waitFor();
    assert.match(await desk.window.dialog.innerText(), /from feature\/a\n• id: 1, phone: 555/);
    await look(desk.window, "discard");
    await desk.window.dialog.getByRole("button", { name: "Discard" }).click();
    await desk.window.page.getByText("The shelf is empty.").waitFor();
  });

  it("offers a restore once the database has a place, although the view was read before", async () => {
    await syncToMain();
    await desk.button("Show shelf").click();
    await shelved("notes").waitFor();
    await desk.sql("CREATE TABLE notes (body text)");
    await clickOn("notes", "Restore");
    await shelved("notes").waitFor({ state: "detached" });
  });

  it("shows an item's rows a page at a time, as text, and exports them", async () => {
    const many =
      "INSERT INTO notes SELECT '<b>=' || n FROM generate_series(4, 70) n; UPDATE notes SET body = '=1+1' WHERE body = 'a'";
    await syncToMain(many);
    await desk.button("Show shelf").click();
    await desk.window.command("View: Close All Editors");
    await shelved("notes").click();
    await desk.sees("1 to 50 of 70");
    await desk.sees(/the database has no table notes/i);
    await desk.sees("feature/a");
    assert.equal(await desk.window.review.locator("main :is(b, input, textarea)").count(), 0);
    await lookInEveryTheme(desk.window, "shelf-rows");
    await desk.button("Next").click();
    await desk.sees("51 to 70 of 70");
    await desk.window.review.getByRole("cell", { name: "<b>=70" }).waitFor();

    await desk.button("Export as CSV…").click();
    await desk.window.quickInput.getByRole("button", { name: "OK" }).click();
    await desk.window.notification("Wrote 70 rows").waitFor();
    assert.match(readFileSync(join(desk.repo.root, "notes.csv"), "utf8"), /^\ufeffbody\r\nb\r\n[^]*\r\n'=1\+1\r\n$/);

    await desk.button("Discard…").click();
    await desk.window.dialog.getByRole("button", { name: "Discard" }).click();
    await desk.sees("This is no longer on the shelf.");
  });

  it("opens the manual that comes with the extension", async () => {
    await desk.window.command("Lockstep: Open the manual");
    await desk.window.review.getByRole("link", { name: "The shelf" }).waitFor();
    await picture(desk.window, "manual");
    await desk.window.review.getByRole("link", { name: "The shelf" }).click();
    await desk.window.review.getByRole("heading", { name: "Rows that do not fit" }).waitFor();
  });

  it("undoes from the summary", async () => {
    await syncToMain();
    await desk.button("Undo").click();
    await desk.sees("The last sync was undone");
    await desk.window.status("2 changes");
    assert.equal(await data(), "555 556 3");
    await look(desk.window, "undone");
  });

  it("undoes from the palette after asking, and asks again about rows that no longer fit", async () => {
    const unique = "CREATE TABLE users (id int PRIMARY KEY, email text UNIQUE);";
    await desk.start({ branches: { main: unique, next: unique.replace(" UNIQUE", "") }, sql: unique });
    await desk.checkOut("next", "1 change");
    await desk.openReview("1 change to review");
    await desk.apply("1 change");
    await desk.sql("INSERT INTO users VALUES (1, 'a'), (2, 'a')");

    await desk.window.command("Lockstep: Undo last sync");
    await desk.window.dialog.getByText(/Applied .* on next/).waitFor();
    await desk.window.dialog.getByRole("button", { name: "Undo" }).click();
    await desk.window.dialog.getByRole("button", { name: "Set them aside and undo" }).click();
    await desk.window.notification("The last sync was undone.").waitFor();
    await desk.window.status("1 change");
    assert.equal(await desk.value("SELECT count(*)::int FROM users"), 1);
  });
});
