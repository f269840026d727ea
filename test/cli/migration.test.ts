import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { folderWith } from "../support/files";
import { createDatabase } from "../support/postgres";
import { isolateEnvironment } from "../workspace/support";
import { lockstep } from "./support";

describe("lockstep migration write", () => {
  isolateEnvironment();

  it("writes what the migrations lack, also for a model that is named by hand", async () => {
    const root = folderWith({
      "db/schema.sql": "CREATE TABLE users (id int, phone text);",
      "db/migrations/20240101000000_users.sql": "-- migrate:up\nCREATE TABLE users (id int);\n-- migrate:down\n",
    });
    const common = ["--url", await createDatabase(), "--model", "db/schema.sql"];
    const run = (...args) => lockstep(root, [...args, ...common]);
    const files = () => readdirSync(join(root, "db/migrations"));
    assert.match((await run("check")).stdout, /disagree.*phone/);
    assert.match((await run("migration", "write", "--dry-run")).stdout, /migrate:up[^]*phone/);
    assert.equal(files().length, 1);

    assert.match(
      (await run("migration", "write", "--name", "Add phone")).stdout,
      /Wrote db\/migrations\/\d+_add_phone\.sql/,
    );
    assert.match(readFileSync(join(root, "db/migrations", files()[1]), "utf8"), /ADD COLUMN phone/);
    assert.match((await run("migration", "write")).stdout, /agree/);
  });
});
