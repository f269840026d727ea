import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { startWorkbench } from "../workbench.mjs";
import { application } from "./application.mjs";
import { median, ratioRow } from "./bench.mjs";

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
  await workbench.stop();
  ratioRow(
    "editor, checkout to status bar, 1,000 tables, a model seen before",
    took,
    "`pg_dump --schema-only`",
    await median(() => bench.dump("app")),
    1,
  );
}
