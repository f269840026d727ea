import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { ensureTools } from "../../scripts/toolbox.mjs";
import { redo, undo } from "../../src/sync/undo";
import { Workspace, workspace } from "../engine/support";
import { writeFiles } from "../support/files";

const DBMATE = join("node_modules", "@dbmate", `${process.platform}-${process.arch}`, "bin", "dbmate");
const PACKAGES = {
  dbmate: "2.36.0",
  knex: "3.3.0",
  pg: "8.23.1",
  "drizzle-orm": "0.45.4",
  "node-pg-migrate": "8.0.4",
  postgrator: "8.0.0",
};

const tools = () => ensureTools("migration-tools", PACKAGES, (folder) => chmodSync(join(folder, DBMATE), 0o755));

export function installTools() {
  this.timeout(600_000);
  tools();
}

/** A live database, and a folder of migrations that changes as branches are checked out. */
export class Repository extends Workspace {
  constructor(url, folder, model) {
    super(url);
    const inRoot = (path) => join(this.project.root, path);
    this.folder = inRoot(folder);
    this.project.model = model ? { path: inRoot(model), migrations: { path: this.folder } } : { path: this.folder };
  }

  checkout(files) {
    rmSync(this.folder, { recursive: true, force: true });
    writeFiles(this.folder, files);
    return this;
  }

  /** Checks out `files`, applies everything, and requires that nothing is left. */
  async syncTo(files, choices = {}) {
    const result = await this.checkout(files).apply(choices);
    assert.equal(result.outcome, "applied", JSON.stringify(result));
    assert.deepEqual(await this.pending(), []);
    return result;
  }

  git(...args) {
    const identity = ["user.name=Test", "user.email=test@example.com", "commit.gpgsign=false"].flatMap((one) => [
      "-c",
      one,
    ]);
    return this.execute("git", ...identity, ...args);
  }

  /** Makes a branch from the one that is checked out, or the repository itself, and commits `files` as its migrations. */
  branch(name, files) {
    if (existsSync(join(this.project.root, ".git"))) this.git("switch", "--create", name);
    else this.git("init", `--initial-branch=${name}`);
    return this.commit(files);
  }

  commit(files) {
    if (files) this.checkout(files);
    writeFiles(this.project.root, { ".gitignore": "node_modules\n" });
    this.git("add", "--all");
    this.git("commit", "--allow-empty", "--message", "Work");
    return this;
  }

  /** Switches to a branch, applies everything, and requires that nothing is left. */
  async visit(branch, choices = {}) {
    this.git("switch", branch);
    const result = await this.apply(choices);
    assert.equal(result.outcome, "applied", JSON.stringify(result));
    assert.deepEqual(await this.pending(), []);
    return result;
  }

  undo = () => undo(this.project, {}, this.run);
  redo = () => redo(this.project, {}, this.run);
  column = async (sql) => (await this.rows(sql)).flat();
  versions = () => this.column("SELECT version FROM schema_migrations ORDER BY 1");
  change = async (id) => (await this.review()).changes.find((change) => change.id === id);

  /** Makes the real tools the workspace's own, and lets its code run. */
  withTools(files = {}) {
    writeFiles(this.project.root, { "package.json": "{}", ...files });
    symlinkSync(join(tools(), "node_modules"), join(this.project.root, "node_modules"), "junction");
    this.run.allowCommand = true;
    return this;
  }

  execute(program, ...args) {
    const env = { ...process.env, DATABASE_URL: `${this.url}?sslmode=disable` };
    const { status, stdout, stderr } = spawnSync(program, args, { cwd: this.project.root, env, encoding: "utf8" });
    assert.equal(status, 0, stdout + stderr);
    return stdout;
  }

  dbmate = (...args) => this.execute(join(tools(), DBMATE), "--no-dump-schema", ...args);
  knex = (...args) => this.execute(process.execPath, "node_modules/knex/bin/cli.js", ...args);
}

export async function repository({ sql = "", folder = "db/migrations", model = undefined } = {}) {
  return new Repository((await workspace(sql)).url, folder, model);
}

/** dbmate's files, from `{ name: up }` or `{ name: [up, down] }`. */
export const dbmateFiles = (migrations) =>
  Object.fromEntries(
    Object.entries(migrations).map(([name, sql]) => {
      const [up, down = ""] = [sql].flat();
      return [`${name}.sql`, `-- migrate:up\n${up}\n\n-- migrate:down\n${down}`];
    }),
  );

export const toldIn = (result) => [...result.data, ...result.warnings].join("\n");
