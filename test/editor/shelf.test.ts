import assert from "node:assert/strict";
import { useDesk } from "./support/desk";
import { look } from "./support/look";
import { eventually } from "./support/vscode";

const main = "CREATE TABLE users (id int PRIMARY KEY);\n";
const feature = "CREATE TABLE users (id int PRIMARY KEY, phone text);\nCREATE TABLE notes (body text);\n";
const sql = `${feature} INSERT INTO users VALUES (1, '555'), (2, '556'); INSERT INTO notes VALUES ('a'), ('b'), ('c');`;

describe("the shelf and undo in VS Code", function () {
  const desk = useDesk(this);
  const shelved = (name) => desk.window.page.getByRole("tree", { name: "Shelf" }).getByRole("treeitem", { name });
  const data = () =>
    desk.value("SELECT (SELECT string_agg(phone, ' ' ORDER BY id) FROM users) || ' ' || count(*) FROM notes");

  async function syncToMain() {
    await desk.start({ branches: { "feature/a": feature, main }, sql });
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
    await desk.button("Show shelf").click();
    await shelved("notes").hover();
    await shelved("notes").getByRole("button", { name: "Restore" }).click();
    await eventually(async () => assert.equal(await desk.value("SELECT count(*)::int FROM notes"), 3));
    await shelved("notes").waitFor({ state: "detached" });

    await shelved("users.phone").hover();
    await shelved("users.phone").getByRole("button", { name: "Discard" }).click();
    await desk.window.dialog.getByText("users.phone: 2 values").waitFor();
    await desk.window.dialog.getByRole("button", { name: "Discard" }).click();
    await desk.window.page.getByText("The shelf is empty.").waitFor();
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
