import assert from "node:assert/strict";
import { startWorkbench } from "../../scripts/workbench.mjs";
import { folderWith, writeFiles } from "../support/files";
import { createDatabase } from "../support/postgres";
import { drivesVsCode, serversOf } from "./support/vscode";

describe("an untrusted workspace", function () {
  let workbench, window;
  drivesVsCode(this, () => window);
  after(() => workbench?.stop());

  it("starts no engine until it is trusted, even where a setting overrides the manifest", async () => {
    const settings = {
      "security.workspace.trust.startupPrompt": "never",
      "extensions.supportUntrustedWorkspaces": { "lockstep.lockstep": { supported: true } },
    };
    workbench = await startWorkbench({ askForTrust: true, settings });
    // The palette and the status bar offer this only once VS Code has had idle time, which a busy machine withholds.
    const keys = [{ key: "f7", command: "workbench.trust.manage" }];
    writeFiles(workbench.profile, { "data/User/keybindings.json": JSON.stringify(keys) });
    const url = await createDatabase();
    window = await workbench.open(folderWith({ ".env": `DATABASE_URL=${url}`, "db/schema.sql": "CREATE TABLE t ();" }));

    // The list draws only the rows that fit.
    await window.page.setViewportSize({ width: 1280, height: 1200 });
    await window.command("Developer: Show Running Extensions");
    await window.page.locator(".runtime-extensions-editor .extension", { hasText: /Lockstep[^]*Activation/ }).waitFor();
    assert.deepEqual(serversOf(workbench), []);
    assert.equal(await window.statusItem.count(), 0);

    await window.page.keyboard.press("F7");
    await window.page.getByRole("button", { name: /^Trust(,|$)/ }).click();
    await window.status("1 change");
    assert.equal(serversOf(workbench).length, 1);
  });
});
