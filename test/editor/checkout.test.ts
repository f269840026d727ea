import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { useDesk } from "./support/desk";
import { look } from "./support/look";
import { eventually } from "./support/vscode";

// The settings editor removes a setting that has its default value.
const VALUES = { "Status bar only": "statusBar", Notify: undefined, "Apply by itself": "apply" };
const users = (more = "") => `CREATE TABLE users (id int PRIMARY KEY${more});\n`;
const branches = { main: users(), phone: users(", phone text"), mobile: users(", mobile text") };

describe("what a checkout does", function () {
  const desk = useDesk(this);
  const prompt = () => desk.window.notification("differs from the branch");
  const answer = (name) => prompt().getByRole("button", { name, exact: true }).click();

  async function choose(value) {
    const { page } = desk.window;
    await desk.window.command("Preferences: Open User Settings");
    await page.locator(".settings-editor .suggest-input-container").click();
    await page.keyboard.press("ControlOrMeta+A");
    await page.keyboard.insertText("@id:lockstep.onCheckout");
    // The list closes again if the search is still drawing its results.
    await eventually(async () => {
      await page.locator('.setting-item-contents[data-key="lockstep.onCheckout"] .monaco-select-box').click();
      await page
        .locator(".monaco-select-box-dropdown-container .option-text", { hasText: value })
        .click({ timeout: 3000 });
    });
    const file = join(desk.workbench.profile, "data/User/settings.json");
    await eventually(() => assert.equal(JSON.parse(readFileSync(file, "utf8"))["lockstep.onCheckout"], VALUES[value]));
    await desk.window.command("View: Close All Editors");
  }

  after(() => choose("Status bar only"));

  it("shows only the status bar, or also one notification with Review, Apply and Dismiss", async () => {
    await desk.start({ branches, sql: users() });
    await desk.checkOut("phone", "1 change");
    await desk.checkOut("main", "In sync");
    assert.equal(await desk.window.notifications.count(), 0);

    await choose("Notify");
    await desk.checkOut("mobile", "1 change");
    await desk.checkOut("main", "In sync");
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
