// Another commit's files on disk, outside the work tree.
import { createHash } from "node:crypto";
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  renameSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import { withCleanUp } from "../errors";
import { keepNewest } from "../keep-newest";
import { removeFolder } from "../paths";
import { Unknown } from "../unknown";
import { git } from "./command";
import type { CommitReader } from "./commit-reader";
import type { CommittedFile } from "./trees";
import { ignoredPaths } from "./work-tree";

const MOST_CHECKOUTS = 100;
/** What a build writes, and so must not share with the work tree. */
const NOT_SHARED = /(^|\/)(bin|obj|__pycache__|tmp|log|logs|cache|storage)\/$|\.pyc$/;

/** The top of a checkout below `cache` that has just these files, to be read only. It appears whole or not at all. */
export async function cachedCheckout(
  reader: CommitReader,
  files: readonly CommittedFile[],
  cache: string,
): Promise<string | Unknown> {
  const hash = createHash("sha256").update(JSON.stringify([reader.path, files]));
  const top = join(cache, hash.digest("hex").slice(0, 16));
  if (existsSync(top)) {
    utimesSync(top, new Date(), new Date());
    return top;
  }
  mkdirSync(cache, { recursive: true, mode: 0o700 });
  const draft = mkdtempSync(`${top}.`);
  try {
    const [lacking] = await write(reader, files, draft);
    if (!lacking && !existsSync(top)) renameSync(draft, top);
    keepNewest(cache, MOST_CHECKOUTS);
    return lacking ?? top;
  } finally {
    await removeFolder(draft);
  }
}

/**
 * A checkout in which code can run. It borrows what git does not have, such as installed packages and .env. Code may
 * write there, so it is deleted after `work`.
 */
export async function withRunnableCheckout<T>(
  reader: CommitReader,
  files: readonly CommittedFile[],
  work: (top: string) => Promise<T>,
): Promise<T> {
  const { repository } = reader;
  const top = mkdtempSync(join(tmpdir(), "lockstep-branch-"));
  async function inCheckout(): Promise<T> {
    await write(reader, files, top);
    // A project's other parts are looked for up to the top of its repository.
    await git({ top }, ["init", "--quiet"]);
    for (const path of await ignoredPaths(repository)) {
      const link = join(top, path.replace(/\/$/, ""));
      if (NOT_SHARED.test(path) || !existsSync(dirname(link)) || existsSync(link)) continue;
      // The only link that Windows lets anyone make is one to a folder.
      if (process.platform === "win32" && !path.endsWith("/")) copyFileSync(join(repository.top, path), link);
      else symlinkSync(join(repository.top, path), link, "junction");
    }
    return work(top);
  }
  return withCleanUp(inCheckout, () => removeFolder(top));
}

/** Returns why any of the files is left out. */
async function write(reader: CommitReader, files: readonly CommittedFile[], top: string): Promise<Unknown[]> {
  const contents = await reader.read(files);
  for (const { path, kind } of files) {
    const content = contents.get(path);
    if (!Buffer.isBuffer(content)) continue;
    const file = join(top, relative(reader.repository.top, reader.path), path);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, content, { mode: kind === "executable" ? 0o700 : 0o600 });
  }
  return [...contents.values()].filter((content) => content instanceof Unknown);
}
