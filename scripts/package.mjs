// Builds, then writes the extension to lockstep.vsix, or to the file given as the argument.
import { createVSIX } from "@vscode/vsce";
import { execFileSync } from "node:child_process";
import { join, resolve } from "node:path";
import { ROOT, VSIX } from "./root.mjs";

execFileSync(process.execPath, [join(ROOT, "scripts", "build.mjs")], { stdio: "inherit" });
await createVSIX({
  cwd: ROOT,
  packagePath: resolve(process.argv[2] ?? VSIX),
  // Everything is bundled.
  dependencies: false,
  allowMissingRepository: true,
  // VS Code shows this page with no relative link or picture, which the README is full of.
  readmePath: "media/page.md",
});
