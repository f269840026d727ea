import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startWorkbench } from "../workbench.mjs";
import { application } from "./application.mjs";
import { median, ratioRow, row, seconds } from "./bench.mjs";

/** 100 tables with rows get 30 columns each. */
async function largeReview(bench, workbench) {
  const tables = (more) =>
    Array.from({ length: 100 }, (_, n) => `CREATE TABLE t${n} (id int PRIMARY KEY${more});`).join("\n");
  const rows = Array.from({ length: 100 }, (_, n) => `INSERT INTO t${n} SELECT generate_series(1, 100);`).join("");
  bench.load("wide", tables("") + rows);
  bench.write("wide/.env", `DATABASE_URL=${bench.url("wide")}\n`);
  bench.write("wide/db/schema.sql", tables(Array.from({ length: 30 }, (_, n) => `, c${n} int`).join("")));
  const window = await workbench.open(join(bench.folder, "wide"));
  await window.status("3,000 changes");
  await window.page.evaluate(`addEventListener("mousedown", () => (globalThis.clickedAt = Date.now()), true)`);
  await window.page.addInitScript(noteFirstRow);
  async function open() {
    await window.command("View: Close All Editors");
    await sleep(5000);
    await window.statusItem.click();
    const frame = await window.reviewFrame();
    const shownAt = await frame.evaluate("firstRow");
    return shownAt - (await window.page.evaluate("clickedAt"));
  }
  const opens = await median(open);
  const frame = await (
    await window.reviewFrame()
  ).evaluate(async () => {
    const [gaps, next] = [[], () => new Promise(globalThis.requestAnimationFrame)];
    for (let last = await next(); gaps.length < 300;) {
      globalThis.scrollBy(0, 100);
      const now = await next();
      gaps.push(now - last);
      last = now;
    }
    return gaps.sort((a, b) => a - b)[285];
  });
  bench.write("wide/db/schema.sql", tables("").replace("KEY", "KEY, c int"));
  await window.status("1 change");
  return { opens, frame, smallest: await median(open) };
}

/** Playwright comes to look for a frame only twice a second, so each frame notes for itself when its first row is drawn. */
function noteFirstRow() {
  globalThis.firstRow = new Promise((resolve) => {
    const timer = setInterval(() => {
      if (!globalThis.document.querySelector(".change")) return;
      clearInterval(timer);
      globalThis.requestAnimationFrame(() => setTimeout(() => resolve(Date.now())));
    }, 10);
  });
}

export async function measure(bench) {
  const folder = join(bench.folder, "repository");
  const git = (...args) =>
    execFileSync("git", ["-c", "user.name=bench", "-c", "user.email=bench@example.com", ...args], {
      cwd: folder,
      stdio: "ignore",
    });
  bench.load("app", application(1000));
  bench.write("repository/.env", `DATABASE_URL=${bench.url("app")}\n`);
  git("init", "--initial-branch=main");
  for (const branch of ["main", "one", "two"]) {
    if (branch !== "main") git("switch", "--create", branch);
    const more = branch === "two" ? "CREATE TABLE extra ();" : "";
    bench.write("repository/db/schema.sql", application(1000, branch === "main" ? undefined : branch) + more);
    git("add", ".");
    git("commit", "--message", branch);
  }

  const workbench = await startWorkbench();
  const window = await workbench.open(folder);
  await window.status("6 changes");
  async function checkOut(run) {
    await sleep(2000);
    const seen = await window.watchStatus(run % 2 ? "6 changes" : "5 changes");
    const start = Date.now();
    git("switch", run % 2 ? "two" : "one");
    return (await seen()) - start;
  }
  for (const run of [0, 1]) await checkOut(run);
  const took = await median(checkOut);
  await window.close();
  const page = await largeReview(bench, workbench);
  await workbench.stop();
  row(
    "editor, click to first rows of a review of 3,000 changes",
    seconds(page.opens),
    `one change: ${seconds(page.smallest)}`,
    "at most 1 s",
    page.opens <= 1000,
  );
  row(
    "scrolling through it: the 95th percentile of frames",
    `${Math.round(page.frame)} ms`,
    "",
    "at most 34 ms",
    page.frame <= 34,
  );
  ratioRow(
    "editor, checkout to status bar, 1,000 tables, a model seen before",
    took,
    "`pg_dump --schema-only`",
    await median(() => bench.dump("app")),
    1,
  );
}
