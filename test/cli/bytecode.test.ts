import assert from "node:assert/strict";
import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { checksum } from "../../src/model/cache";
import { folderWith } from "../support/files";
import { isolateEnvironment } from "../workspace/support";
import { columnsOf, lockstep, workspace } from "./support";

const USERS = "CREATE TABLE users (id int PRIMARY KEY);";

async function checkedOnce(live = USERS) {
  const { url, root } = await workspace(live, USERS);
  const home = folderWith();
  async function run(...args) {
    const { code, stderr } = await lockstep(root, args, { LOCKSTEP_HOME: home });
    assert.deepEqual([code === 0 || code === 2, stderr], [true, ""]);
  }
  await run("check");
  const cache = join(home, "cache");
  const paths = readdirSync(cache, { recursive: true }).map((name) => join(cache, String(name)));
  const [file] = paths.filter((path) => statSync(path).isFile() && readFileSync(path).includes("commands/check.ts"));
  assert.ok(file);
  // A file is replaced whole, so a write gives it another number.
  return { url, run, file, written: () => statSync(file).ino };
}

describe("the command line's cached bytecode", () => {
  isolateEnvironment();

  it("is taken as it is by a run that reaches no new module, and grows with one that does", async () => {
    const { run, file, written } = await checkedOnce();
    const first = written();
    await run("check");
    assert.equal(written(), first);
    await run("log");
    assert.notEqual(written(), first);
    const second = written();
    await run("check");
    assert.equal(written(), second);
    assert.ok(readFileSync(file).includes("commands/check.ts"));
  });

  it("is not replaced by less, which is what a long run has left", async () => {
    const { run, file, written } = await checkedOnce();
    const stored = readFileSync(file);
    const padded = Buffer.concat([stored.subarray(checksum().length), Buffer.alloc(stored.length)]);
    writeFileSync(file, Buffer.concat([Buffer.from(checksum(basename(file), padded)), padded]));
    const before = written();
    await run("log");
    assert.equal(written(), before);
  });

  it("is made anew when it is damaged", async () => {
    const { run, file } = await checkedOnce();
    const bytes = readFileSync(file);
    const damaged = bytes.fill(0xff, bytes.length >> 1);
    writeFileSync(file, damaged);
    await run("check");
    assert.ok(!readFileSync(file).equals(damaged));
  });

  it("is not run when others may write to it", async () => {
    const { run, file } = await checkedOnce();
    chmodSync(file, 0o666);
    await run("check");
    assert.equal(statSync(file).mode & 0o777, 0o600);
  });

  it("still holds after a restore that was long enough to collect its garbage", async () => {
    const { url, run, written } = await checkedOnce(`${USERS} ALTER TABLE users ADD note text;
      INSERT INTO users SELECT n, repeat(md5(n::text), 10000) FROM generate_series(1, 50) n`);
    await run("apply", "--yes");
    await run("undo", "--yes");
    assert.deepEqual(await columnsOf(url, "users"), ["id", "note"]);
    const afterRestore = written();
    await run("check");
    assert.equal(written(), afterRestore);
  });
});
