// The folder of migrations. Real git moves its files, and their text says which changes a checkout has.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { writeFiles } from "../../support/files";
import type { Repository } from "../support";
import { canRun, writeChange, type Change } from "./changes";
import { FIRST_MIGRATION } from "./schema";
import type { Tool } from "./tools";

export interface Migration {
  name: string;
  changes: Change[];
  isFormatted: boolean;
}

export const versionOf = ({ name }: Migration): string => name.split("_")[0];
export const changesIn = (migrations: Migration[]): Change[] => migrations.flatMap(({ changes }) => changes);

const GIT_SETTINGS = ["user.name=Test", "user.email=test@example.com", "commit.gpgsign=false"];

export class Checkout {
  private byText = new Map<string, Omit<Migration, "name">>();
  private lastVersion = 1000;
  private unused: string[];

  constructor(
    private repo: Repository,
    private tool: Tool,
    titles: string[],
  ) {
    this.unused = [...titles];
    const text = tool.text([{ sql: FIRST_MIGRATION }], false);
    this.byText.set(text, { changes: [], isFormatted: false });
    repo.branch("main", { [`${this.lastVersion}_first.${tool.extension}`]: text });
  }

  /** The words that git prints. */
  git(...args: string[]): string[] {
    return this.repo
      .git(...args)
      .split(/\s+/)
      .filter(Boolean);
  }

  branch = (): string => this.git("branch", "--show-current")[0];
  branches = (): string[] => this.git("branch", "--format=%(refname:short)");
  migrations = (): Migration[] => this.names().map((name) => ({ name, ...this.contentOf(name) }) as Migration);

  /** Those that main did not have when the branch left it. */
  ownMigrations(): Migration[] {
    const inherited = this.git("ls-tree", "-r", "--name-only", this.forkPoint());
    return this.migrations().filter(({ name }) => !inherited.some((path) => path.endsWith(`/${name}`)));
  }

  forkPoint = (): string => this.git("merge-base", "main", "HEAD")[0];

  /** The change of that title, or another if the story has had that one. Undefined when it has had all. */
  newChange(wanted: string, earlier: Change[]): Change | undefined {
    const [title] = this.unused.splice(Math.max(0, this.unused.indexOf(wanted)), 1);
    return title === undefined ? undefined : writeChange(title, earlier);
  }

  /** Writes a migration that sorts after all that there have been. */
  add(changes: Change[], isFormatted = false): Migration {
    const name = `${++this.lastVersion}_${changes[0].title}.${this.tool.extension}`;
    return this.write({ name, changes, isFormatted });
  }

  write(migration: Migration): Migration {
    const { name, changes, isFormatted } = migration;
    const text = this.tool.text(changes, isFormatted);
    this.byText.set(text, { changes, isFormatted });
    writeFiles(this.repo.folder, { [name]: text });
    return migration;
  }

  remove({ name }: Migration): void {
    rmSync(join(this.repo.folder, name));
  }

  /** Commits the work tree, with `git commit`'s flags. If its migrations could not run, it is thrown away instead. */
  commit(...flags: string[]): boolean {
    this.git("add", "--all");
    const isSound = this.isSound();
    if (isSound) this.git("commit", "--allow-empty", "--message", "Work", ...flags);
    else this.git("reset", "--hard");
    return isSound;
  }

  /** Runs a git command that joins two histories. A conflict, or migrations that could not run, call it off. */
  attempt(...args: string[]): boolean {
    const [before] = this.git("rev-parse", "HEAD");
    const isDone = this.succeeds(...args) && this.isSound();
    if (!isDone) {
      this.succeeds(args[0], "--abort");
      this.git("reset", "--hard", before);
    }
    return isDone;
  }

  private succeeds(...args: string[]): boolean {
    const settings = GIT_SETTINGS.flatMap((setting) => ["-c", setting]);
    return spawnSync("git", [...settings, ...args], { cwd: this.repo.project.root }).status === 0;
  }

  private isSound(): boolean {
    return this.names().every((name) => this.contentOf(name)) && canRun(changesIn(this.migrations()));
  }

  private names(): string[] {
    return readdirSync(this.repo.folder).sort();
  }

  private contentOf(name: string) {
    return this.byText.get(readFileSync(join(this.repo.folder, name), "utf8"));
  }
}
