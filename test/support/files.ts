import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

const parent = realpathSync(mkdtempSync(join(tmpdir(), "lockstep-test-")));
process.on("exit", () => rmSync(parent, { recursive: true, force: true }));

/** Writes `files` ({ relative path: content }) below `root`. */
export function writeFiles(root, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
  }
  return root;
}

/** A new folder that holds `files` and is deleted when the run ends. */
export function folderWith(files = {}) {
  return writeFiles(mkdtempSync(join(parent, "folder-")), files);
}
