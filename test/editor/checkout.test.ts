import assert from "node:assert/strict";
import { join } from "node:path";
import { lockstep } from "../cli/support";
import { folderWith, writeFiles } from "../support/files";
import { useDesk } from "./support/desk";
import { look } from "./support/look";
import { chooseOnCheckout } from "./support/settings";

const users = (more = "") => `CREATE TABLE users (id int PRIMARY KEY${more});\n`;
const branches = { main: users(), phone: users(", phone text"), mobile: users(", mobile text") };

describe("what a checkout does", function () {
  const desk = useDesk(this);
  const prompt = (text = "differs from the branch") => desk.window.notification(text);
  const answer = (name, text) => prompt(text).getByRole("button", { name, exact: true }).click();
  const clear = () =>
    desk.window.command("Notifications: Clear All Notifications").then(() => desk.window.letToastsPass());

  const choose = (value) => chooseOnCheckout(desk, value);

  after(() => choose("Status bar only"));

  it("shows only the status bar, or also one notification with Review, Apply and Dismiss", async () => {
    await desk.start({ branches, sql: users() });
    await desk.checkOut("phone", "1 change");
    await desk.checkOut("main", "In sync");
    assert.equal(await desk.window.notifications.count(), 0);

    await choose("Notify");
    await desk.checkOut("phone", "1 change");
    await answer("Dismiss");
    await desk.window.status("Dismissed");
    await prompt().waitFor({ state: "detached" });

    await desk.checkOut("mobile", "1 change");
    await answer("Apply");
    await desk.window.status("In sync");
    assert.equal(await desk.columnsOf("users"), "id mobile");

    await desk.checkOut("main", "1 change");
    await prompt().waitFor();
    await look(desk.window, "notification");
    await answer("Review");
    await desk.sees("1 change to review");
  });

  describe("with one click", () => {
    const wide = users(", nick text");
    const rows = "INSERT INTO users SELECT n, 'x' FROM generate_series(1, 120) n;";
    const notes = "CREATE TABLE notes (body text);";
    const setUp = (next, live = wide) => desk.start({ branches: { main: live, next }, sql: live + rows });
    /** `onCheckout: apply` takes an apply by hand first. */
    async function applyOnce() {
      await desk.sql("COMMENT ON TABLE users IS 'stray'");
      await desk.window.command("Lockstep: Sync database");
      await desk.apply("1 change");
      await desk.window.command("View: Close All Editors");
    }

    describe("on the notification", () => {
      before(() => choose("Notify"));

      it("says what Apply will do", async () => {
        await setUp(users() + notes);
        await desk.checkOut("next", "2 changes");
        await prompt("2 changes; 120 values will be shelved.").waitFor();
        await look(desk.window, "notification-counts");
      });

      it("leaves out what is unticked in the open review", async () => {
        await setUp(users() + notes);
        await desk.checkOut("next", "2 changes");
        await prompt().waitFor();
        await desk.openReview("2 changes to review");
        await desk.change("users.nick").getByRole("checkbox").uncheck();
        await desk.sees("No data is touched.");
        await answer("Apply");
        await desk.window.status("1 change");
        assert.deepEqual([await desk.columnsOf("users"), await desk.columnsOf("notes")], ["id nick", "body"]);
      });

      it("does nothing once it is out of date", async () => {
        await setUp(users());
        await desk.checkOut("next", "1 change");
        await prompt().waitFor();
        await desk.checkOut("main", "In sync");
        await answer("Apply");
        await desk.window.page.waitForTimeout(2000);
        assert.deepEqual(
          [await desk.columnsOf("users"), await desk.window.page.locator(".tabs-container .tab").count()],
          ["id nick", 0],
        );
      });

      it("removes nothing that no branch has made", async () => {
        await setUp(wide + notes);
        await desk.sql("CREATE TABLE sessions (sid text)");
        await desk.checkOut("next", "1 change");
        await answer("Apply");
        await desk.window.status("In sync");
        assert.deepEqual([await desk.columnsOf("sessions"), await desk.columnsOf("notes")], ["sid", "body"]);
      });
    });

    for (const setting of ["Notify", "Apply by itself"]) {
      it(`removes no column that a function still reads: ${setting}`, async () => {
        await choose(setting);
        const reader =
          "CREATE FUNCTION first_nick() RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT min(nick) FROM users); END';";
        await setUp(users() + reader, wide + reader);
        await applyOnce();
        desk.repo.git("switch", "next");
        await prompt("Review it, as it has a warning.").waitFor();
        assert.equal(await prompt().getByRole("button", { name: "Apply" }).count(), 0);
        assert.equal(await desk.columnsOf("users"), "id nick");
        await look(desk.window, "notification-warning");
      });
    }

    it("applies a teammate's commit by itself, and asks about a stranger's", async () => {
      await choose("Apply by itself");
      const all = { main: wide, teammate: wide + notes, stranger: users(", nick text, phone text") + notes };
      await desk.start({ branches: all, sql: wide });
      await applyOnce();
      /** As a commit that was not made on a branch here. */
      function receive(name, ref) {
        const id = desk.repo.git("commit-tree", `${name}^{tree}`, "-p", "main", "-m", "Add to the schema");
        desk.repo.git("update-ref", ref, id.toString().trim());
        desk.repo.git("switch", "--force-create", name, ref);
      }
      receive("teammate", "refs/remotes/origin/teammate");
      await desk.window.notification("Applied 1 change of teammate.").waitFor();
      receive("stranger", "refs/pull/1/head");
      await prompt().waitFor();
      assert.equal(await desk.columnsOf("users"), "id nick");
      await answer("Apply");
      await desk.window.status("In sync");
      assert.equal(await desk.columnsOf("users"), "id nick phone");
    });

    it("takes nothing from another worktree by itself", async () => {
      await choose("Apply by itself");
      const all = { main: users(), notes: users() + notes, later: users(", phone text") };
      await desk.start({ branches: all, sql: all.main });
      await applyOnce();
      const other = join(folderWith(), "notes");
      desk.repo.git("worktree", "add", other, "notes");
      try {
        writeFiles(other, { ".env": `DATABASE_URL=${desk.url}` });
        assert.equal((await lockstep(other, ["apply", "--yes"])).code, 0);
        desk.repo.git("switch", "later");
        await prompt("another worktree or repository uses what it changes").waitFor();
        await desk.window.status("2 changes");
        assert.deepEqual([await desk.columnsOf("users"), await desk.columnsOf("notes")], ["id", "body"]);
      } finally {
        desk.repo.git("worktree", "remove", "--force", other);
      }
    });

    it("leaves a table that was dismissed, at the next checkout too", async () => {
      await choose("Apply by itself");
      const all = { main: users() + notes, next: users(), later: users(", phone text") };
      await desk.start({ branches: all, sql: all.main });
      await applyOnce();
      await desk.openReview("In sync");
      await desk.checkOut("next", "1 change");
      await desk.clickAction(desk.change("notes"), "Dismiss for now");
      await desk.window.status("Dismissed");
      await desk.window.command("View: Close All Editors");
      await clear();
      desk.repo.git("switch", "later");
      await prompt("Applied 1 change of later.").waitFor();
      assert.deepEqual([await desk.columnsOf("users"), await desk.columnsOf("notes")], ["id phone", "body"]);
      await desk.window.status("Dismissed");
    });
  });

  it("applies by itself only after an apply by hand, and only when nothing needs deciding", async () => {
    await choose("Apply by itself");
    await desk.start({ branches, sql: `${users()} INSERT INTO users VALUES (1);` });
    await desk.checkOut("phone", "1 change");
    await prompt().waitFor();
    assert.equal(await desk.columnsOf("users"), "id");
    await desk.window.letToastsPass();
    await answer("Apply");
    await desk.window.status("In sync");

    await desk.window.notification("Applied 1 change of phone.").waitFor();
    await desk.window.letToastsPass();

    // This looks like a rename.
    await desk.checkOut("mobile", "2 changes");
    await prompt().waitFor();
    assert.equal(await desk.columnsOf("users"), "id phone");

    await desk.window.letToastsPass();
    desk.repo.git("switch", "main");
    const report = desk.window.notification("Applied 1 change of main.");
    await report.waitFor();
    assert.equal(await desk.columnsOf("users"), "id");
    await report.getByRole("button", { name: "Undo" }).click();
    await desk.window.dialog.getByRole("button", { name: "Undo" }).click();
    await desk.window.notification("The last sync was undone.").waitFor();
    assert.equal(await desk.columnsOf("users"), "id phone");
  });
});
