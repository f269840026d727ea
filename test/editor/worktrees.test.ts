import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { lockstep } from "../cli/support";
import { folderWith, writeFiles } from "../support/files";
import { query } from "../support/postgres";
import { useDesk } from "./support/desk";
import { look, lookInEveryTheme } from "./support/look";
import { chooseOnCheckout } from "./support/settings";

const main = "CREATE TABLE boards (id int PRIMARY KEY);";

describe("a database that another worktree uses", function () {
  const desk = useDesk(this);
  after(() => chooseOnCheckout(desk, "Status bar only"));

  it("is not synced by itself, and the warning's button forks it", async () => {
    await chooseOnCheckout(desk, "Notify");
    const branches = {
      main,
      tags: `${main} CREATE TABLE tags (name text);`,
      pins: `${main} CREATE TABLE pins (id int);`,
    };
    await desk.start({ branches, sql: `${main} INSERT INTO boards VALUES (1)` });
    const other = join(folderWith(), "pins");
    desk.repo.git("worktree", "add", other, "pins");
    try {
      writeFiles(other, { ".env": `DATABASE_URL=${desk.url}` });
      assert.equal((await lockstep(other, ["apply", "--yes"])).code, 0);
      await desk.checkOut("tags", "2 changes");
      const notification = desk.window.notifications.filter({
        hasText: "another worktree or repository uses what it changes",
      });
      await notification.getByRole("button", { name: "Fork…" }).waitFor();
      assert.equal(await notification.getByRole("button", { name: "Apply" }).count(), 0);
      await notification.getByRole("button", { name: "Review" }).click();
      const box = desk.change("pins").getByRole("checkbox");
      assert.equal(await box.isChecked(), false);
      await box.check();
      await desk.sees("on pins uses the same database");
      await lookInEveryTheme(desk.window, "worktree");

      await desk.button("Fork the database…").click();
      await desk.window.dialog.getByText("+ DATABASE_URL=").waitFor();
      await look(desk.window, "fork");
      await desk.window.dialog.getByRole("button", { name: "Fork" }).click();
      await desk.window.notifications.filter({ hasText: "Applied 2 changes to it" }).waitFor();
      await desk.window.status("In sync");
      const forked = readFileSync(join(desk.repo.root, ".env"), "utf8").trim().replace("DATABASE_URL=", "");
      assert.deepEqual(await query(forked, "SELECT b.id FROM boards b LEFT JOIN tags ON true"), [{ id: 1 }]);
      assert.deepEqual([await desk.columnsOf("pins"), await desk.columnsOf("tags")], ["id", null]);

      await desk.window.command("Lockstep: Drop a fork");
      await desk.window.quickInput.getByText(new URL(forked).pathname.slice(1)).first().click();
      await desk.window.dialog.getByRole("button", { name: "Drop" }).click();
      await desk.window.status("2 changes");
    } finally {
      desk.repo.git("worktree", "remove", "--force", other);
    }
  });
});
