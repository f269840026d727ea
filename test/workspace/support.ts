import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { UserError } from "../../src/errors";
import { folderWith, writeFiles } from "../support/files";

export const SCHEMA = { "db/schema.sql": "CREATE TABLE users (id int PRIMARY KEY);\n" };

/** Keeps the machine's own git settings, hooks among them, out of the tests. */
export const GIT_ENVIRONMENT = {
  GIT_CONFIG_GLOBAL: join(folderWith({ config: "[user]\nname = Test\nemail = test@example.invalid\n" }), "config"),
  GIT_CONFIG_NOSYSTEM: "1",
  GIT_EDITOR: "true",
};

export function git(cwd, ...args) {
  const env = { ...process.env, ...GIT_ENVIRONMENT };
  return execFileSync("git", args, { cwd, env, encoding: "utf8", stdio: "pipe" }).trim();
}

export function commit(root, files) {
  writeFiles(root, files);
  git(root, "add", "--all");
  git(root, "commit", "--allow-empty", "--message", "Change");
}

/** A repository with `files` on `main`, which is checked out, and each of `branches` one commit ahead. */
export function repositoryWith(files, branches = {}) {
  const root = folderWith();
  git(root, "init", "--initial-branch=main");
  commit(root, files);
  for (const [name, changes] of Object.entries(branches)) {
    git(root, "switch", "--create", name);
    commit(root, changes);
    git(root, "switch", "main");
  }
  return root;
}

export function settings(value) {
  return { "lockstep.json": JSON.stringify(value, null, 2) };
}

/** Gives each test of the suite an environment that names no database, and a user with no stored decisions. */
export function isolateEnvironment() {
  let saved;
  beforeEach(() => {
    saved = { ...process.env };
    for (const name of Object.keys(saved).filter((key) =>
      /^(PG|POSTGRES|DB_|DATABASE_|REMOTE_CONTAINERS|DEVCONTAINER|CODESPACES)/.test(key),
    )) {
      Reflect.deleteProperty(process.env, name);
    }
    Object.assign(process.env, GIT_ENVIRONMENT, {
      LOCKSTEP_HOME: folderWith(),
      PGPASSFILE: join(folderWith(), "none"),
    });
  });
  afterEach(() => {
    for (const name of Object.keys(process.env)) Reflect.deleteProperty(process.env, name);
    Object.assign(process.env, saved);
  });
}

/** The problem that `work` ends in. */
export async function problemOf(work) {
  try {
    await (typeof work === "function" ? work() : work);
  } catch (error) {
    if (error instanceof UserError) return error.problem;
    throw error;
  }
  return assert.fail("There was no problem.");
}
