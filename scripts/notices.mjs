// The licence notices of the packages whose code or data ends up in dist/.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./root.mjs";

const PACKAGE_FOLDER = /^.*node_modules\/(@[^/]+\/)?[^/]+/;
const NOTICE_FILE = /^(licen[cs]e|notice|copying)/i;
const RULE = `\n\n${"-".repeat(100)}\n\n`;

/** `files` are paths from the top of the checkout, as esbuild's metafile has them. */
export function noticesFor(files) {
  const folders = new Set(files.flatMap((file) => PACKAGE_FOLDER.exec(file)?.[0] ?? []));
  const notices = new Set([...folders].map((folder) => noticeOf(join(ROOT, folder))));
  return ["Lockstep bundles the following packages.", ...[...notices].sort()].join(RULE) + "\n";
}

function noticeOf(folder) {
  const read = (file) => readFileSync(join(folder, file), "utf8").trim();
  const { name, version, license, author } = JSON.parse(read("package.json"));
  if (!license) throw new Error(`${name} names no licence, so it cannot be bundled.`);
  const files = readdirSync(folder);
  const texts = files.filter((file) => NOTICE_FILE.test(file)).map(read);
  if (texts.length === 0) {
    // Some packages keep their licence at the end of the README, and some only name it.
    const readme = files.find((file) => /^readme/i.test(file));
    const section = readme && /^#+ *licen[cs]e\s+([^]*)/im.exec(read(readme))?.[1];
    texts.push(section || `By ${author?.name ?? author ?? "its authors"}: https://spdx.org/licenses/${license}`);
  }
  return [`${name} ${version} (${license})`, ...texts].join("\n\n");
}
