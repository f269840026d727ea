import { rmSync } from "node:fs";
import { join } from "node:path";
import { createDatabase, query, valueOf } from "../../support/postgres";
import { repository } from "./repository";
import { drivesVsCode, sharedWorkbench } from "./vscode";

// Opening a window takes seconds, so most tests share one, and each starts from an empty branch.
let shared;

async function open() {
  const repo = repository();
  const task = {
    label: "seed",
    type: "process",
    command: process.execPath,
    args: [".vscode/run.js"],
    problemMatcher: [],
  };
  const launch = {
    name: "seed",
    type: "node",
    request: "launch",
    program: "${workspaceFolder}/.vscode/run.js",
    runtimeExecutable: process.execPath,
  };
  repo.write({
    ".vscode/settings.json": "{}",
    ".vscode/tasks.json": JSON.stringify({ version: "2.0.0", tasks: [task] }),
    ".vscode/launch.json": JSON.stringify({ version: "0.2.0", configurations: [launch] }),
  });
  const workbench = await sharedWorkbench();
  return { repo, workbench, window: await workbench.open(repo.root) };
}

/** A developer's desk: one repository, open in VS Code. Call it in a `describe`. */
export function useDesk(suite) {
  const desk = {
    repo: undefined,
    workbench: undefined,
    window: undefined,
    url: "",
    sql: (sql) => query(desk.url, sql),
    value: (sql) => valueOf(desk.url, sql),
    columnsOf: (table) =>
      desk.value(`SELECT string_agg(attname, ' ' ORDER BY attname) FROM pg_attribute
                  WHERE attrelid = to_regclass('${table}') AND attnum > 0 AND NOT attisdropped`),
    button: (name) => desk.window.review.getByRole("button", { name, exact: true }),
    /** The row of the change whose title has this in it. */
    change: (name) =>
      desk.window.review.locator(".change").filter({ has: desk.window.review.getByRole("checkbox", { name }) }),
    sees: (text) => desk.window.review.getByText(text).first().waitFor(),

    /** Makes the branches and a new database from `sql`, and checks out the first branch. */
    async start({ branches, sql, url, status = "In sync" }) {
      desk.url = url ?? (await createDatabase(sql));
      desk.repo.write({ ".env": `DATABASE_URL=${desk.url}\n` });
      for (const [name, content] of Object.entries(branches)) desk.repo.branch(name, content);
      await desk.checkOut(Object.keys(branches)[0], status);
    },
    async checkOut(branch, status) {
      desk.repo.git("switch", branch);
      await desk.window.status(status);
    },
    async openReview(headline) {
      await desk.window.statusItem.click();
      await desk.sees(headline);
    },
    async apply(changes) {
      await desk.button(`Apply ${changes}`).click();
      await desk.sees(`Applied ${changes}`);
    },
    async clickAction(row, name) {
      await row.locator(".title, h2").hover();
      await row.locator(".actions").getByRole("button", { name }).click();
    },
  };

  drivesVsCode(suite, () => desk.window);
  before(async () => Object.assign(desk, await (shared ??= open())));
  beforeEach(async () => {
    const { repo, window } = desk;
    await window.page.keyboard.press("Escape");
    if (await window.page.locator(".tabs-container .tab").count()) await window.command("View: Close All Editors");
    repo.git("reset", "--hard");
    repo.git("switch", "empty");
    repo.git("clean", "-fdx", "--exclude=.vscode");
    // Keep and Rename are remembered for the clone.
    rmSync(join(repo.root, ".git", "lockstep"), { recursive: true, force: true });
    await window.statusItem.waitFor({ state: "hidden" });
    if (await window.notifications.count()) await window.command("Notifications: Clear All Notifications");
    await window.focus();
  });
  return desk;
}
