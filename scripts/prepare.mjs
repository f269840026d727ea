// npm runs this before it packs the package, and in its own clone when it installs from a git URL.
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./root.mjs";
import { npm } from "./toolbox.mjs";

// For `npm install --global GIT_URL`, npm passes --global on to the install that should prepare its clone. So the clone
// gets no dependencies, and the package's folder becomes a link to that clone, which npm is about to delete.
const { _PACOTE_NO_PREPARE_: inNpmsClone, npm_config_global_prefix: prefix } = process.env;
if (inNpmsClone && prefix) {
  const installed = join(prefix, process.platform === "win32" ? "" : "lib", "node_modules", "lockstep");
  if (
    existsSync(installed) &&
    lstatSync(installed).isSymbolicLink() &&
    realpathSync(installed) === realpathSync(ROOT)
  ) {
    unlinkSync(installed);
    mkdirSync(installed);
  }
}
if (!existsSync(join(ROOT, "node_modules", "esbuild"))) {
  const local = ["--global=false", "--location=project"];
  npm(["ci", ...local, "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"], { cwd: ROOT });
}

await import("./build.mjs");
