import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { Folder } from "../../src/model/migrations/folder";
import { problem } from "../engine/support";
import { folderWith } from "../support/files";

describe("a folder of migrations", () => {
  it("is read to a depth of 32, and a deeper one is named", () => {
    const deep = `${"a/".repeat(32)}V1__a.sql`;
    assert.deepEqual(new Folder(folderWith({ [deep]: "" })).files, [deep]);
    assert.throws(() => new Folder(folderWith({ [`a/${deep}`]: "" })), problem("model", /32 folders deep/));
  });

  it("follows a link to a folder, and not one that goes in a circle", () => {
    const root = folderWith({ "own/V1__a.sql": "", "shared/V2__b.sql": "" });
    symlinkSync(join(root, "shared"), join(root, "own", "more"), "junction");
    symlinkSync(join(root, "own"), join(root, "shared", "back"), "junction");
    assert.deepEqual(new Folder(join(root, "own")).files, ["V1__a.sql", "more/V2__b.sql"]);
  });

  it("names a file that is too large or may never end", () => {
    const root = folderWith({ "1_huge.sql": "" });
    truncateSync(join(root, "1_huge.sql"), 33 * 1024 * 1024);
    assert.throws(() => new Folder(root).text("1_huge.sql"), problem("model", /1_huge\.sql is larger/));
    // Windows has no pipes among files.
    if (process.platform === "win32") return;
    execFileSync("mkfifo", [join(root, "2_pipe.sql")]);
    assert.throws(() => new Folder(root).text("2_pipe.sql"), problem("model", /2_pipe\.sql is not a plain file/));
  });
});
