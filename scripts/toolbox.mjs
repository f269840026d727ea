// Large tools that only tests, the demo and the benchmark need. They are installed on first use into a cache folder,
// so that they are no dependency of the package.
import { execFileSync, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { chmodSync, existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { homedir, tmpdir } from "node:os";
import { join } from "node:path";
import { onPath } from "./programs.mjs";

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

/**
 * The folder of conda-forge's build of a program, which is preferred to the copies that others publish on npm. Undefined
 * without micromamba, or where conda-forge lacks that version. `spec` is a name and a version, as in "postgresql=18".
 */
export function fromCondaForge(spec, platform) {
  const link = join(TOOLBOX, `conda-${spec.replace("=", "-")}-${platform ?? "native"}`);
  if (existsSync(link)) return link;
  if (!onPath("micromamba") || existsSync(`${link}.absent`)) return undefined;
  mkdirSync(TOOLBOX, { recursive: true });
  // An environment cannot be moved, so a link marks the one that is complete.
  const draft = mkdtempSync(`${link}-`);
  chmodSync(draft, 0o755);
  console.error(`Installing ${spec} from conda-forge (once)`);
  const places = ["--root-prefix", join(draft, "downloads"), "--prefix", join(draft, "env")];
  const source = ["--override-channels", "--channel", "conda-forge", ...(platform ? ["--platform", platform] : [])];
  const { status, stdout, stderr } = spawnSync("micromamba", ["create", "--yes", ...places, ...source, spec], {
    encoding: "utf8",
  });
  if (status === 0 && !existsSync(link)) symlinkSync(join(draft, "env"), link);
  else rmSync(draft, { recursive: true, force: true });
  if (status === 0) return link;
  if (!/does not exist|nothing provides/.test(stdout + stderr))
    throw new Error(`micromamba could not install ${spec}:\n${stdout}${stderr}`);
  console.error(`conda-forge has no ${spec}`);
  writeFileSync(`${link}.absent`, "");
  return undefined;
}
