import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { folderWith } from "../support/files";
import { createDatabase, valueOf } from "../support/postgres";
import { useDesk } from "./support/desk";
import { look, picture } from "./support/look";
import { drivesVsCode, sharedWorkbench } from "./support/vscode";

const schema = "CREATE TABLE users (id int);";

describe("setting up in VS Code", function () {
  const desk = useDesk(this);
  const settings = () => readFileSync(join(desk.repo.root, "lockstep.json"), "utf8");

  it("says that there is no database, and writes a typed URL without its password", async () => {
    const url = await createDatabase(schema);
    desk.repo.branch("main", schema);
    await desk.checkOut("main", "Not set up");
    await desk.window.statusItem.click();
    await desk.window
      .notification(/no database/i)
      .getByRole("button", { name: "Set up…" })
      .click();
    await desk.window.quickInput.getByText("Enter a URL…").waitFor();
    await look(desk.window, "set-up");
    await desk.window.pick("Enter a URL…");
    await desk.window.answer("The development database", url.replace("@", ":hunter2@"));
    await desk.window.status("In sync");
    assert.equal(JSON.parse(settings()).url, url);
  });

  it("asks once which of several models is meant", async () => {
    const main = { "db/schema.sql": schema, "schema.sql": "CREATE TABLE other (id int);" };
    await desk.start({ branches: { main }, sql: schema, status: "Not set up" });
    await desk.window.notification("several models").getByRole("button", { name: "Choose…" }).click();
    await desk.window.pick("db/schema.sql");
    await desk.window.status("In sync");
    assert.match(settings(), /db\/schema\.sql/);
  });

  it("sets up a workspace in which it found nothing", async () => {
    desk.repo.write({ ".env": `DATABASE_URL=${await createDatabase(schema)}`, "ddl.txt": schema });
    await desk.window.command("Lockstep: Set up");
    await desk.window.pick(".env");
    await desk.window.pick("Enter a command…");
    await desk.window.answer("The model's command", "cat ddl.txt");
    await desk.window.status("Approve model command");
    assert.equal(JSON.parse(settings()).model.command, "cat ddl.txt");
  });

  it("offers to write the migration that the model has and its migrations lack", async () => {
    const model = "CREATE TABLE users (id int, phone text);";
    const main = {
      "lockstep.json": JSON.stringify({ model: { path: "model.sql", migrations: { path: "migrations" } } }),
      "model.sql": model,
      "migrations/001_users.sql": schema,
    };
    await desk.start({ branches: { main }, sql: model, status: "In sync, migration missing" });
    await desk.openReview(/disagree.*users\.phone/);
    await look(desk.window, "migration-missing");
    await desk.button("Write missing migration…").click();
    await desk.window.answer("Name the migration", "Add phone");
    await desk.window.status("In sync");
    assert.match(readFileSync(join(desk.repo.root, "migrations/002_add_phone.sql"), "utf8"), /ADD COLUMN phone text/);
  });

  it("has a page of its own in the Extensions view", async () => {
    const { page, review } = desk.window;
    await desk.window.command("Extensions: Show Installed Extensions");
    await page.locator(".extension-list-item", { hasText: "Lockstep" }).first().click();
    await review.getByRole("heading", { name: "No data is lost" }).waitFor();
    assert.equal(await review.locator("img, a[href]:not(#scroll-to-top)").count(), 0);
    await picture(desk.window, "extension-page");
    await desk.window.command("File: Focus on Files Explorer");
    await desk.window.command("View: Close All Editors");
  });

  it("has a walkthrough", async () => {
    await desk.window.command("Welcome: Open Walkthrough...");
    await desk.window.pick("Get started with Lockstep");
    await desk.window.review.getByText("What Lockstep looks for").waitFor({ state: "attached" });
    assert.equal(await desk.window.page.locator(".getting-started-step").count(), 5);
  });
});

describe("a workspace with several databases", function () {
  let window;
  drivesVsCode(this, () => window);
  after(() => window?.close());

  it("counts them in one status bar item, and syncs the one that is chosen", async () => {
    const [api, billing, site] = [await createDatabase(), await createDatabase(), await createDatabase(schema)];
    const project = (folder, url) => ({
      [`${folder}/package.json`]: "{}",
      [`${folder}/.env`]: `DATABASE_URL=${url}`,
      [`${folder}/db/schema.sql`]: schema,
    });
    const root = folderWith({
      ...project("mono/packages/api", api),
      ...project("mono/packages/billing", billing),
      ...project("site", site),
      "all.code-workspace": JSON.stringify({ folders: [{ path: "mono" }, { path: "site" }] }),
    });
    window = await (await sharedWorkbench()).open(join(root, "all.code-workspace"));
    await window.status("2 changes");
    await window.statusItem.click();
    await window.quickInput.getByText("In sync").waitFor();
    await window.pick("packages/billing");
    await window.review.getByRole("button", { name: "Apply 1 change", exact: true }).click();
    await window.status("1 change");
    const hasTable = (url) => valueOf(url, "SELECT to_regclass('users') IS NOT NULL");
    assert.deepEqual([await hasTable(api), await hasTable(billing)], [false, true]);
  });
});
