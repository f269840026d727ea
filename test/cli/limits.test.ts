// Huge, endless and deeply nested files: each is a refusal that names it, and never a bug.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, rmSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { createDatabase } from "../support/postgres";
import { folderWith } from "../support/files";
import { lockstep } from "./support";

const TABLE = "CREATE TABLE looms (id int);";
const text = (content) => (file) => writeFileSync(file, content);
const huge = (file) => (writeFileSync(file, TABLE), truncateSync(file, 3 * 2 ** 30));
const endless = (file) => symlinkSync("/dev/zero", file);
const pipe = (file) => execFileSync("mkfifo", [file]);

const SCHEMA = { "schema/looms.sql": TABLE };
const MIGRATIONS = { "migrations/001_looms.sql": TABLE };
const FILES = [
  ["a huge file of the model", SCHEMA, "schema/rows.sql", huge, /larger than the limit of 32 MB/],
  ["a huge migration", MIGRATIONS, "migrations/002_rows.sql", huge, /larger than the limit/],
  ["a migration that never ends", MIGRATIONS, "migrations/002_rows.sql", endless, /not a plain file/],
  ["a pipe in the model", SCHEMA, "schema/rows.sql", pipe, /not a plain file/],
  ["a link in a circle", SCHEMA, "schema/rows.sql", (file) => symlinkSync("rows.sql", file), /ELOOP/],
  ["variables that never end", SCHEMA, ".env.local", endless, /not a plain file/],
  ["huge settings", SCHEMA, "lockstep.json", huge, /larger than the limit of 1 MB/],
  ["nested settings", SCHEMA, "lockstep.json", text("[".repeat(200_000)), /nested too deeply/],
  ["a long chain of operators", SCHEMA, "schema/sum.sql", text(`SELECT 1${"+1".repeat(100_000)}`), /nested too deeply/],
  ["a deep folder", SCHEMA, `schema/${"d/".repeat(32)}d`, (path) => mkdirSync(path), /32 folders deep/],
] as const;

describe("a file past a limit", () => {
  let url;
  before(async () => (url = await createDatabase()));

  for (const [what, files, path, make, reason] of FILES) {
    it(`is refused by name: ${what}`, async () => {
      const root = folderWith({ ".env": `DATABASE_URL=${url}`, ...files });
      mkdirSync(dirname(join(root, path)), { recursive: true });
      make(join(root, path));
      const { code, stderr } = await lockstep(root, ["check"]);
      rmSync(join(root, path), { recursive: true });
      assert.equal(code, 1, stderr);
      assert.ok(stderr.includes(path), stderr);
      assert.match(stderr, reason);
    });
  }
});
