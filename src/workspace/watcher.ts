import { existsSync } from "node:fs";
import { join } from "node:path";
import {
  currentBranch,
  currentCommit,
  findRepository,
  operationUnderWay,
  signsOfActivity,
  type GitOperation,
} from "../git/repository";
import { PathWatcher } from "./path-watcher";

/** How long events must pause before they are acted on. One git command raises many. */
const SETTLE_MS = 25;
/** How long a locked index is waited for without a sign of life, as a git that was killed leaves its lock behind. */
const STALE_LOCK_MS = 2000;

export interface WorkspaceChange {
  /** HEAD moved (a checkout, pull, reset, merge or commit), as against a file that was only saved. */
  readonly headMoved: boolean;
  /** Aborted as soon as a later change makes work on this one pointless. */
  readonly signal: AbortSignal;
}

export interface WatchListener {
  onChange(change: WorkspaceChange): void;
  /** No change is reported until the operation is over. Then one always is. */
  onWaiting(operation: GitOperation): void;
  onError(error: unknown): void;
}

/** Reports changes of HEAD and of some paths, once git is at rest. It runs no timer while nothing happens. */
export class Watcher {
  private readonly files = new PathWatcher(() => this.schedule());
  private readonly gitFiles = new PathWatcher(() => this.schedule());
  private stamps = new Map<string, string>();
  private filesChanged = false;
  private gitStamp = "";
  private head = "";
  private waitingFor: GitOperation | undefined;
  private timer: NodeJS.Timeout | undefined;
  /** Counts events, so that a look at the workspace can tell that it was overtaken. */
  private generation = 0;
  private latest = new AbortController();
  private closed = false;

  private constructor(
    private readonly folder: string,
    private readonly listener: WatchListener,
  ) {}

  static async start(folder: string, listener: WatchListener): Promise<Watcher> {
    const watcher = new Watcher(folder, listener);
    watcher.head = await watcher.readHead();
    await watcher.look({ despiteLock: false });
    return watcher;
  }

  /** Watches these absolute files and folders in place of the earlier ones. They need not exist. */
  follow(paths: readonly string[]): void {
    if (this.closed) return;
    const before = this.stamps;
    this.stamps = this.files.scan(paths);
    if ([...this.stamps].every(([path, stamp]) => (before.get(path) ?? stamp) === stamp)) return;
    if (!this.filesChanged) this.schedule();
    this.filesChanged = true;
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
    this.files.close();
    this.gitFiles.close();
    this.latest.abort();
  }

  private schedule(delay = SETTLE_MS): void {
    if (this.closed) return;
    this.generation++;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      this.look({ despiteLock: delay === STALE_LOCK_MS }).catch((error: unknown) => this.listener.onError(error));
    }, delay);
  }

  private async look({ despiteLock }: { despiteLock: boolean }): Promise<void> {
    const repository = findRepository(this.folder);
    const signs = repository ? signsOfActivity(repository) : [join(this.folder, ".git", "HEAD")];
    const gitStamp = [...this.gitFiles.scan(signs).values()].join();

    const operation = repository && operationUnderWay(repository);
    if (operation) return this.wait(operation);
    // git holds this lock while it rewrites the work tree.
    const isLocked = repository && existsSync(join(repository.gitDir, "index.lock"));
    if (isLocked && !despiteLock) return this.schedule(STALE_LOCK_MS);

    const generation = this.generation;
    const head = gitStamp === this.gitStamp ? this.head : await this.readHead();
    if (generation !== this.generation || this.closed) return;
    this.follow([...this.stamps.keys()]);

    const headMoved = head !== this.head;
    const changed = headMoved || this.filesChanged || this.waitingFor !== undefined;
    [this.gitStamp, this.head, this.filesChanged, this.waitingFor] = [gitStamp, head, false, undefined];
    if (!changed) return;
    this.latest.abort();
    this.latest = new AbortController();
    this.listener.onChange({ headMoved, signal: this.latest.signal });
  }

  private wait(operation: GitOperation): void {
    if (operation === this.waitingFor) return;
    this.waitingFor = operation;
    this.latest.abort();
    this.listener.onWaiting(operation);
  }

  private async readHead(): Promise<string> {
    const repository = findRepository(this.folder);
    if (!repository) return "";
    try {
      return (await Promise.all([currentBranch(this.folder), currentCommit(repository)])).join();
    } catch (error) {
      // Without git's answer, changes of files can still be reported.
      this.listener.onError(error);
      return this.head;
    }
  }
}
