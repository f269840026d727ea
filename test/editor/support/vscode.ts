import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT, VSIX } from "../../../scripts/root.mjs";
import { startWorkbench } from "../../../scripts/workbench.mjs";

export const OUTPUT = join(ROOT, "test-output");
const SETTINGS = {
  "workbench.colorTheme": "Dark Modern",
  "workbench.reduceMotion": "on",
  "lockstep.onCheckout": "statusBar",
};

let shared;
/** The VS Code that all tests of a run share. */
export function sharedWorkbench() {
  assert.ok(existsSync(VSIX), "Run `npm run package` first.");
  return (shared ??= startWorkbench({ settings: SETTINGS }));
}

after(async () => {
  if (shared) await (await shared).stop();
});

/** Sets up a `describe` that drives VS Code. `window()` gives the window to take a picture of when a test fails. */
export function drivesVsCode(suite, window) {
  suite.timeout(180_000);
  before(function () {
    // The first run on a machine installs VS Code.
    this.timeout(900_000);
    return sharedWorkbench();
  });
  afterEach(async function () {
    const path = join(OUTPUT, `failed ${this.currentTest.title.replace(/\W+/g, " ")}.png`);
    if (this.currentTest.state === "failed") await window()?.page.screenshot({ path });
  });
}

/** Waits until `check` stops throwing. */
export async function eventually(check) {
  for (let tries = 300; ; tries--) {
    try {
      return await check();
    } catch (error) {
      if (tries === 0) throw error;
      await sleep(100);
    }
  }
}

/** The language servers that run from this workbench's own profile. */
export function serversOf({ profile }) {
  return execFileSync("ps", ["-A", "-ww", "-o", "pid=,args="], { encoding: "utf8" })
    .split("\n")
    .filter((line) => line.includes(profile) && line.includes("dist/server.js"))
    .map((line) => ({ pid: parseInt(line), args: line }));
}

/** The text that squiggles of errors lie under, in the editor that is in front. */
export function underlined({ page }) {
  return page.evaluate(() =>
    [...document.querySelectorAll(".squiggly-error")].map((squiggle) => {
      const { left, right, top, height } = squiggle.getBoundingClientRect();
      const [from, to] = [left + 1, right - 1].map((x) => document.caretRangeFromPoint(x, top + height / 2));
      from.setEnd(to.endContainer, to.endOffset);
      return from.toString();
    }),
  );
}
