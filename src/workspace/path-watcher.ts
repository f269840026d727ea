import { existsSync, realpathSync, statSync, watch, type FSWatcher, type Stats } from "node:fs";
import { basename, dirname, join, sep } from "node:path";
import { codeOf, UserError } from "../errors";
import { upwardsFrom } from "../paths";
import { isMissing } from "../files";
import { entriesOf } from "./packages";

const SKIPPED = /^(?:\..*|node_modules|venv|__pycache__|.*~)$/;

/** The names that matter in a folder. */
type Interest = Set<string> | "all";

interface Subscription {
  readonly watcher: FSWatcher;
  interest: Interest;
}

/**
 * Watches files and whole folders, whether they exist yet or not. It listens to the folders around them, because
 * git and editors replace a file instead of writing to it, and a checkout may delete a folder and make it again.
 * Of a folder whose path ends with a separator, only the names in it are watched.
 */
export class PathWatcher {
  private readonly subscriptions = new Map<string, Subscription>();

  constructor(private readonly onEvent: () => void) {}

  /** Listens to `paths` as they are now, in place of earlier ones. Returns a stamp of each, which changes when it does. */
  scan(paths: readonly string[]): Map<string, string> {
    const interests = new Map<string, Interest>();
    const stamps = new Map(paths.map((path) => [path, stampOf(path, interests)]));
    for (const folder of this.subscriptions.keys()) if (!interests.has(folder)) this.unsubscribe(folder);
    const added = [...interests].filter(([folder, interest]) => this.subscribe(folder, interest));
    // Whatever happened between reading a new folder and listening to it raised no event.
    if (added.length > 0) this.onEvent();
    return stamps;
  }

  close(): void {
    for (const folder of this.subscriptions.keys()) this.unsubscribe(folder);
  }

  /** Returns whether the folder is new to this watcher. */
  private subscribe(folder: string, interest: Interest): boolean {
    const known = this.subscriptions.get(folder);
    if (known) {
      known.interest = interest;
      return false;
    }
    try {
      const watcher = watch(folder, (_, name) => this.notice(folder, name));
      // Windows reports the deletion of a watched folder as an error.
      watcher.on("error", () => this.notice(folder, null));
      this.subscriptions.set(folder, { watcher, interest });
    } catch (cause) {
      if (codeOf(cause) === "EACCES") return false;
      if (isMissing(cause)) return true;
      throw new UserError("permission", `Cannot watch ${folder} for changes: ${codeOf(cause)}.`, {
        cure: "On Linux, raise fs.inotify.max_user_watches and fs.inotify.max_user_instances.",
        cause,
      });
    }
    return true;
  }

  private notice(folder: string, name: string | null): void {
    const interest = this.subscriptions.get(folder)?.interest;
    if (!interest) return;
    // A folder that was deleted or moved reports its own name, and then nothing more, even if it is made again.
    // Windows reports its whole path instead, without end, until nothing watches it.
    const mayBeGone = name === null || name === basename(folder) || name.startsWith("\\\\?\\");
    if (mayBeGone) this.unsubscribe(folder);
    if (mayBeGone || interest === "all" || interest.has(name)) this.onEvent();
  }

  private unsubscribe(folder: string): void {
    this.subscriptions.get(folder)?.watcher.close();
    this.subscriptions.delete(folder);
  }
}

/** Adds to `interests` each folder that would report a change of `path`. */
function stampOf(path: string, interests: Map<string, Interest>): string {
  if (path.endsWith(sep)) return stampOfNames(join(dirname(path), basename(path)), interests);
  const entry = upwardsFrom(path).find((candidate) => existsSync(dirname(candidate))) ?? path;
  addName(entry, interests);
  const stats = statOf(path);
  if (!stats) return "";
  if (stats.isDirectory()) {
    interests.set(path, "all");
    const children = entriesOf(path).filter(({ name }) => !SKIPPED.test(name));
    // A link to a folder is not followed, as it may lead in a circle.
    const followed = children.filter((child) => !child.isSymbolicLink() || statOf(join(path, child.name))?.isFile());
    return `(${followed.map(({ name }) => `${name}=${stampOf(join(path, name), interests)}`).join()})`;
  }
  addName(linkTarget(path), interests);
  return [stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs].join(":");
}

function stampOfNames(folder: string, interests: Map<string, Interest>): string {
  if (!statOf(folder)?.isDirectory()) return stampOf(folder, interests);
  addName(folder, interests);
  interests.set(folder, "all");
  const names = entriesOf(folder).map(({ name }) => name);
  return `(${names.filter((name) => !SKIPPED.test(name)).join()})`;
}

function addName(path: string, interests: Map<string, Interest>): void {
  const interest = interests.get(dirname(path)) ?? new Set();
  if (interest !== "all") interests.set(dirname(path), interest.add(basename(path)));
}

function statOf(path: string): Stats | undefined {
  return unlessOutOfReach(() => statSync(path));
}

function linkTarget(path: string): string {
  return unlessOutOfReach(() => realpathSync.native(path)) ?? path;
}

function unlessOutOfReach<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (isMissing(error) || ["ELOOP", "EACCES"].includes(codeOf(error) ?? "")) return undefined;
    throw error;
  }
}
