// Opens the demo in VS Code with the extension installed, doing all of its own set-up. Ctrl-C stops everything.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startCodeServer } from "./code-server.mjs";
import { hasDesktopCode, openDesktopCode } from "./desktop-code.mjs";
import { startPostgres } from "./postgres.mjs";
import { writeSettings } from "./profile.mjs";
import { ROOT } from "./root.mjs";
import { npm } from "./toolbox.mjs";

// What is started stops itself on "exit", which a signal would skip.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(0));

if (!existsSync(join(ROOT, "node_modules", "@vscode", "vsce"))) npm(["ci", "--no-audit", "--no-fund"], { cwd: ROOT });
console.log("Building the extension");
execFileSync(process.execPath, [join(ROOT, "scripts", "package.mjs")], { stdio: ["ignore", "ignore", "inherit"] });

console.log("Starting PostgreSQL");
const profile = realpathSync(mkdtempSync(join(tmpdir(), "lockstep-")));
const folder = join(profile, "shop");
try {
  // It needs `pg`, which is there only after the install.
  const { createDemo } = await import("./demo.mjs");
  const database = await createDemo(folder, await startPostgres());
  writeSettings(profile, { "workbench.startupEditor": "readme" });

  console.log("Starting VS Code");
  if (hasDesktopCode()) openDesktopCode({ profile, paths: [folder] });
  else {
    const password = randomBytes(9).toString("base64url");
    const { url } = await startCodeServer({ profile, password });
    console.log(`\n  Open        ${url}/?folder=${encodeURI(folder)}\n  Password    ${password}`);
  }
  console.log(`\n  Repository  ${folder}\n  Database    ${database}\n`);
  console.log("Run `git switch feature/b` in the repository, and watch the status bar. Ctrl-C stops everything.");
  setInterval(() => {}, 2 ** 30);
} finally {
  // Added last, so that it runs after all that uses the folder has stopped.
  process.on("exit", () => rmSync(profile, { recursive: true, force: true, maxRetries: 10 }));
}
