// Large tools that only tests, the demo and the benchmark need. They are installed on first use into a cache folder,
// so that they are no dependency of the package.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { homedir, tmpdir } from "node:os";
import { join } from "node:path";

// PostgreSQL refuses to run as root, and the user that it runs as cannot read root's home.
const cacheHome = process.getuid?.() === 0 ? tmpdir() : join(homedir(), ".cache");
export const TOOLBOX = process.env.LOCKSTEP_TOOLBOX ?? join(cacheHome, "lockstep-toolbox");

export function npm(args, options) {
  execFileSync("npm", args, { stdio: ["ignore", 2, 2], shell: process.platform === "win32", ...options });
}

/** Returns a folder whose node_modules hold `packages` ({ name: version }). `prepare(folder)` runs once, after the install. */
export function ensureTools(name, packages, prepare = () => {}) {
  const digest = createHash("sha256").update(JSON.stringify(packages)).digest("hex").slice(0, 8);
  const folder = join(TOOLBOX, `${name}-${digest}`);
  if (existsSync(folder)) return folder;
  mkdirSync(TOOLBOX, { recursive: true });
  const draft = mkdtempSync(`${folder}-draft-`);
  try {
    chmodSync(draft, 0o755);
    console.error(`Installing ${Object.keys(packages).join(", ")} (once)`);
    writeFileSync(join(draft, "package.json"), JSON.stringify({ private: true, dependencies: packages }));
    npm(["install", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"], { cwd: draft });
    prepare(draft);
    if (!existsSync(folder)) renameSync(draft, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}
