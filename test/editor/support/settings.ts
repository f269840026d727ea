import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { eventually } from "./vscode";

// The settings editor removes a setting that has its default value.
const VALUES = { "Status bar only": "statusBar", Notify: undefined, "Apply by itself": "apply" };

export async function chooseOnCheckout(desk, value) {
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
