import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { cpSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliCompressSync } from "node:zlib";
import { discardFromShelf } from "../../src/sync/shelf";
import { shelfPage } from "../../src/sync/shelf-items";
import { userFolder } from "../../src/workspace/home";
import { CLI, start, workspace as cliWorkspace } from "../cli/support";
import { closeWorkspaces, problem, workspace } from "../engine/support";
import { dbmateFiles, repository } from "../migrations/support";
import { folderWith } from "../support/files";
import { query, valueOf } from "../support/postgres";
import { filesIn, filesWith, logFolderOf, markerOf } from "../support/store";
import { NAMED, namesIn, PLAIN, shelved } from "./support";

const hasNames = (space) =>
  space.value("SELECT count(*) = 1 FROM pg_attribute WHERE attrelid = 'boats'::regclass AND attname = 'name'");

describe("the store", () => {
  afterEach(closeWorkspaces);

  it("is for the user alone, and leaves one empty marker in the database", async () => {
    const space = await shelved();
    const folder = await logFolderOf(space.url);
    const modes = readdirSync(folder, { recursive: true }).map((path) => statSync(join(folder, path)).mode & 0o777);
    assert.deepEqual([...new Set(modes)].sort(), [0o600, 0o700]);
    assert.deepEqual(await space.rows("SELECT length(lo_get(oid)) FROM pg_largeobject_metadata"), [[0]]);
    assert.doesNotMatch(JSON.stringify(await markerOf(space.url)), /Petrel/);
    assert.equal(filesWith(folder, "Petrel").length, 1);
  });

  it("knows what a sync has made, although the process wrote nothing more after COMMIT", async () => {
    const space = await workspace("");
    await space.sync(PLAIN);
    const memory = join(userFolder(), "databases");
    const atCommit = folderWith({});
    space.run.onProgress = () => cpSync(memory, atCommit, { recursive: true });
    await space.model(`${PLAIN} CREATE TABLE oars (id int);`).apply();
    space.run.onProgress = undefined;
    cpSync(atCommit, memory, { recursive: true });
    await space.model(PLAIN).apply();
    assert.equal(await space.value("SELECT to_regclass('oars')"), null);
  });

  it("keeps nothing of a review's trial, or of a sync that is refused", async () => {
    const space = await shelved();
    await space.sync(NAMED);
    const folder = await logFolderOf(space.url);
    const before = filesIn(folder);
    space.model("CREATE TABLE boats (id int PRIMARY KEY CHECK (id > 1), name int);");
    await space.review();
    assert.equal((await space.apply()).outcome, "undecided");
    assert.deepEqual(filesIn(folder), before);
  });

  it("gives back bytes that are no UTF-8, and every character that COPY or an array escapes", async () => {
    const { url } = await workspace("");
    await query(url, "CREATE DATABASE boats_in_bytes ENCODING SQL_ASCII LOCALE 'C' TEMPLATE template0");
    const space = await workspace("");
    space.project.database.url = space.url = url.replace(/\w+$/, "boats_in_bytes");
    await space.query(
      `${NAMED} INSERT INTO boats SELECT n, repeat(chr(n), 2) || E'\\\\' || chr(n) FROM generate_series(1, 255) n`,
    );
    const bytes = () => space.rows("SELECT convert_to(name, 'SQL_ASCII') FROM boats ORDER BY id");
    const before = await bytes();
    await space.sync(PLAIN);
    await space.sync(NAMED);
    assert.deepEqual(await bytes(), before);
  });

  it("outlasts a migration that deletes every large object", async () => {
    const start = { "1_boats": `${NAMED} INSERT INTO boats VALUES (1, 'Petrel');` };
    const sweep = "ALTER TABLE boats DROP name; SELECT lo_unlink(oid) FROM pg_largeobject_metadata;";
    const repo = (await repository()).branch("main", dbmateFiles(start));
    await repo.visit("main");
    await repo.query("UPDATE boats SET name = 'Fulmar'");
    await repo.branch("sweep", dbmateFiles({ ...start, "2_sweep": sweep })).visit("sweep");
    await repo.visit("main");
    assert.deepEqual(await namesIn(repo), ["Fulmar"]);
  });

  it("on a full disk leaves the database as it was", async () => {
    const { url, root, run } = await cliWorkspace(NAMED, PLAIN);
    await query(url, "INSERT INTO boats SELECT n, $1 || md5(n::text) FROM generate_series(1, 200000) n", ["hull "]);
    // With its signal ignored, a limit on the size of files makes a write fail as a full disk does.
    const ignoring = 'data:text/javascript,process.on("SIGXFSZ", () => {})';
    const limited = [
      "-c",
      'ulimit -f 1000; exec "$@"',
      "sh",
      process.execPath,
      "--import",
      ignoring,
      CLI,
      "apply",
      "--yes",
    ];
    const { code, stderr } = await start("sh", limited, { cwd: root }).result;
    assert.deepEqual([code, await valueOf(url, "SELECT count(name)::int FROM boats")], [1, 200000]);
    assert.match(stderr, /store.*EFBIG[^]*disk has room/);
    assert.equal((await run("apply", "--yes")).code, 0);
    assert.equal(filesWith(await logFolderOf(url), "hull ").length, 1);
  });

  it("with any one file damaged brings all back or nothing, and all once it is put back", async () => {
    const space = await shelved();
    const damages = [
      (bytes) => bytes.subarray(0, -1),
      () => brotliCompressSync("1\tPuffin\n2\tSkua\n"),
      () => randomBytes(9),
    ];
    const forUndo = await detailsOf(space);
    const needed = filesIn(await logFolderOf(space.url)).filter(({ path }) => !path.endsWith(forUndo));
    assert.ok(needed.length > 3);
    for (const [at, { path }] of needed.entries()) {
      const bytes = readFileSync(path);
      writeFileSync(path, damages[at % damages.length](bytes));
      await assert.rejects(space.model(NAMED).apply(), problem("shelf", /is damaged.*backup/));
      assert.equal(await hasNames(space), false);
      writeFileSync(path, bytes);
    }
    await space.sync(NAMED);
    assert.deepEqual(await namesIn(space), ["Petrel", "Skua"]);
  });

  it("with only its newest operation gone is not taken for missing, and nothing is swept", async () => {
    const space = await shelved();
    rmSync(join(await logFolderOf(space.url), "files", (await markerOf(space.url)).operation));
    await assert.rejects(space.sync(`${PLAIN} CREATE TABLE docks ();`), problem("shelf", /is missing.*backup/));
  });

  it("shows no row of a damaged item, and lets the user discard it", async () => {
    const space = await shelved();
    writeFileSync(filesWith(await logFolderOf(space.url), "Petrel")[0].path, brotliCompressSync("1\tPuffin\n"));
    await assert.rejects(
      shelfPage(space.project, { id: "boats.name", limit: 1 }, {}),
      problem("shelf", /damaged.*discard/),
    );
    await discardFromShelf(space.project, ["boats.name"], {});
    await space.sync(NAMED);
    assert.deepEqual(await namesIn(space), [null, null]);
  });
});

async function detailsOf(space) {
  const { operation } = await markerOf(space.url);
  return JSON.parse(filesIn(await logFolderOf(space.url)).find(({ path }) => path.endsWith(operation)).text).details;
}

describe("where the store is missing", () => {
  afterEach(closeWorkspaces);

  it("only a sync that would restore something stops, until the store is back", async () => {
    const space = await shelved();
    const folder = await logFolderOf(space.url);
    renameSync(folder, `${folder}-away`);
    await space.sync(`${PLAIN} CREATE TABLE docks ();`);
    await assert.rejects(space.model(NAMED).apply(), problem("shelf", /boats\.name.*not here.*shelf discard/));
    assert.equal(await hasNames(space), false);
    rmSync(folder, { recursive: true });
    renameSync(`${folder}-away`, folder);
    await space.sync(NAMED);
    assert.deepEqual(await namesIn(space), ["Petrel", "Skua"]);
  });

  it("the list names what is missing, and a discard is the way on", async () => {
    const space = await shelved();
    rmSync(await logFolderOf(space.url), { recursive: true });
    const [item] = await space.shelf();
    assert.deepEqual([item.object, item.restorable], ["public.boats.name", false]);
    await space.query("ALTER TABLE boats ADD name text");
    assert.match((await space.model(NAMED).status()).unsynced[0].reason, /boats\.name/);
    assert.equal(await discardFromShelf(space.project, [item.id], {}), 1);
    assert.deepEqual([(await space.status()).unsynced, await space.shelf()], [[], []]);
  });

  it("new migrations run, and one whose values are missing is not taken back", async () => {
    const first = { "1_boats": NAMED };
    const wiped = { ...first, "2_wipe": "UPDATE boats SET name = 'unknown';" };
    const repo = (await repository()).branch("main", dbmateFiles(first));
    await repo.visit("main");
    await repo.query("INSERT INTO boats VALUES (1, 'Petrel')");
    await repo.branch("wiped", dbmateFiles(wiped)).visit("wiped");
    rmSync(await logFolderOf(repo.url), { recursive: true });
    await repo.branch("docks", dbmateFiles({ ...wiped, "3_docks": "CREATE TABLE docks ();" })).visit("docks");
    await assert.rejects(repo.visit("main"), problem("shelf", /boats\.name.*not here/));
    assert.deepEqual(await repo.versions(), ["1", "2", "3"]);
  });
});
