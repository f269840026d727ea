import assert from "node:assert/strict";
import { join } from "node:path";
import axe from "axe-core";
import { writeFiles } from "../../support/files";
import { OUTPUT } from "./vscode";

// Dark comes last, as it is what the other tests run in.
const THEMES = {
  light: { name: "Light Modern", css: "vs" },
  contrast: { name: "Default High Contrast", css: "hc-black" },
  dark: { name: "Dark Modern", css: "vs-dark" },
};

export async function inEveryTheme(window, work) {
  for (const [theme, { name, css }] of Object.entries(THEMES)) {
    writeFiles(window.path, { ".vscode/settings.json": JSON.stringify({ "workbench.colorTheme": name }) });
    await window.page.locator(`.monaco-workbench.${css}`).waitFor();
    if (await hasReview(window)) await window.review.locator(`body[data-vscode-theme-id="${name}"]`).waitFor();
    await work(theme);
  }
}

export async function assertAccessible(window) {
  const frame = await window.reviewFrame();
  await frame.evaluate(axe.source);
  const { violations } = await frame.evaluate("axe.run()");
  const found = violations.flatMap(({ id, nodes }) =>
    nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`),
  );
  assert.deepEqual(found, []);
}

/** Runs axe on the review page if it is open. With LOCKSTEP_SCREENSHOTS set, does so in every theme and takes pictures. */
export async function look(window, state) {
  if (process.env.LOCKSTEP_SCREENSHOTS) await lookInEveryTheme(window, state);
  else if (await hasReview(window)) await assertAccessible(window);
}

export function lookInEveryTheme(window, state) {
  return inEveryTheme(window, async (theme) => {
    await picture(window, `${state}-${theme}`);
    if (await hasReview(window)) await assertAccessible(window);
  });
}

export async function picture({ page }, name) {
  if (process.env.LOCKSTEP_SCREENSHOTS) await page.screenshot({ path: join(OUTPUT, "states", `${name}.png`) });
}

function hasReview({ page }) {
  return page.locator("iframe.webview.ready").isVisible();
}
