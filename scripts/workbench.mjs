// Drives the packaged extension in real VS Code, for the editor's tests and the benchmark.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { launchBrowser } from "./browser.mjs";
import { startCodeServer } from "./code-server.mjs";
import { writeSettings } from "./profile.mjs";

const PATIENCE_MS = Number(process.env.LOCKSTEP_PATIENCE ?? 60) * 1000;

/** Starts VS Code and a browser. `open(path)` gives a window on a folder or a `.code-workspace` file. */
export async function startWorkbench({ settings = {}, ...options } = {}) {
  const profile = mkdtempSync(join(tmpdir(), "lockstep-vscode-"));
  writeSettings(profile, settings);
  const [server, browser] = await Promise.all([startCodeServer({ profile, ...options }), launchBrowser()]);
  process.on("exit", () => rmSync(profile, { recursive: true, force: true, maxRetries: 3 }));
  const context = await browser.newContext({
    viewport: { width: 1280, height: 800 },
    permissions: ["clipboard-read", "clipboard-write"],
  });
  context.setDefaultTimeout(PATIENCE_MS);

  return {
    profile,
    pid: server.pid,
    async open(path) {
      const page = await context.newPage();
      const kind = path.endsWith(".code-workspace") ? "workspace" : "folder";
      await page.goto(`${server.url}/?${kind}=${encodeURIComponent(path)}`);
      await page.locator(".monaco-workbench .statusbar").waitFor();
      return new Window(page, path);
    },
    async stop() {
      await browser.close();
      server.stop();
    },
  };
}

/** One VS Code window. `page` is Playwright's. */
export class Window {
  constructor(page, path) {
    this.path = path;
    this.page = page;
    this.statusItem = page.locator('[id="lockstep.lockstep.status"]');
    this.review = page.frameLocator("iframe.webview.ready").frameLocator("#active-frame");
    this.dialog = page.locator(".monaco-dialog-box");
    this.quickInput = page.locator(".quick-input-widget");
    this.notifications = page.locator(".notifications-toasts .notification-list-item");
  }

  /** Waits until the status bar item says exactly this. */
  async status(text) {
    await this.statusItem.getByText(text, { exact: true }).waitFor();
  }

  /** Call it before a checkout. The function that it gives resolves to when, by `Date.now()`, the item came to say this. */
  async watchStatus(text) {
    const watch = await this.statusItem.evaluateHandle((item, wanted) => {
      const seen = new Promise((resolve) => {
        new globalThis.MutationObserver(() => item.textContent.trim() === wanted && resolve(Date.now())).observe(item, {
          subtree: true,
          childList: true,
          characterData: true,
        });
      });
      return { seen };
    }, text);
    return () => watch.evaluate(({ seen }) => seen);
  }

  /** A browser leaves a page without the focus when the frame that had it is closed. */
  async focus() {
    await this.page.locator(".part.sidebar .title-label").click();
    await this.page.locator(".part.titlebar:not(.inactive)").waitFor();
  }

  /** A browser without a screen always has the focus, so the page is told that it has lost it while `work` runs. */
  async withoutFocus(work) {
    await this.page.evaluate(`document.hasFocus = () => false; dispatchEvent(new Event("blur"))`);
    try {
      await work();
    } finally {
      await this.page.evaluate(`delete document.hasFocus; dispatchEvent(new Event("focus"))`);
    }
  }

  /** Runs a command from the palette, by its full title. */
  async command(title) {
    await this.search(`>${title}`, this.quickInput.locator(".label-name").getByText(title, { exact: true }).first());
  }

  async pick(label) {
    await this.quickInput.locator(".monaco-list-row", { hasText: label }).first().click();
  }

  /** Types into the input box that has this title, and accepts. */
  async answer(title, text) {
    await this.quickInput.locator(".quick-input-title", { hasText: title }).waitFor();
    await this.page.keyboard.insertText(text);
    await this.page.keyboard.press("Enter");
  }

  async openFile(name) {
    await this.search(name, this.quickInput.locator(".monaco-list-row", { hasText: name.split("/").at(-1) }).first());
  }

  /**
   * Waits for `result`, opening the palette anew each time. It closes when anything else takes the focus, such as an editor
   * after a dialog. And it lists the commands of the moment when it opened, while VS Code adds some only after idle time.
   */
  async search(text, result) {
    const timeout = 5000;
    for (const deadline = Date.now() + PATIENCE_MS; ;) {
      try {
        if (!(await this.quickInput.isVisible())) await this.page.locator(".command-center-center").click();
        await this.quickInput.locator("input[type=text]").fill(text, { timeout });
        await result.waitFor({ timeout });
        await result.click({ timeout });
        return;
      } catch (error) {
        if (error.name !== "TimeoutError" || Date.now() > deadline) throw error;
        if (await this.quickInput.isVisible()) await this.page.keyboard.press("Escape");
      }
    }
  }

  /** VS Code shows no more than three toasts in 800 ms, and a test can be quicker than that. */
  letToastsPass() {
    return this.page.waitForTimeout(900);
  }

  notification(text) {
    return this.notifications.filter({ hasText: text });
  }

  /** The review page's own frame, for running scripts in it. */
  async reviewFrame() {
    return (await this.review.locator("main").elementHandle()).ownerFrame();
  }

  async reload() {
    await Promise.all([this.page.waitForEvent("load"), this.command("Developer: Reload Window")]);
  }

  async close() {
    // Unloading lets the server end this window's extension host now, and not after hours of waiting for it.
    await this.page.goto("about:blank");
    await this.page.close();
  }
}
