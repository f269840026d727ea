import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { brotliCompressSync, brotliDecompressSync } from "node:zlib";
import { restoreSnapshot } from "../../src/sync/restore-snapshot";
import { closeWorkspaces, problem } from "../engine/support";
import { dbmateFiles, repository } from "../migrations/support";
import { exported, imported, listed, restore, save } from "./support";

const FIRST_LINE = "lockstep snapshot 1\n";
const PREFACE_BYTES = 76;
const START = { "10_start": "CREATE TABLE keys (id serial PRIMARY KEY, door text, code text);" };
const WIPE = { "20_wipe": "UPDATE keys SET door = 'front'; ALTER TABLE keys DROP code;" };

async function sharedFile() {
  const repo = await repository();
  await repo.syncTo(dbmateFiles(START));
  await repo.query("INSERT INTO keys (door, code) VALUES ('hidden-door', 'hidden-code')");
  await repo.syncTo(dbmateFiles({ ...START, ...WIPE }));
  await save(repo, "keys");
  return exported(repo, "keys");
}

const contentOf = (file) => brotliDecompressSync(readFileSync(file).subarray(FIRST_LINE.length));

/** Rewrites the manifest, with a checksum that holds. */
function forge(file, change) {
  const content = contentOf(file);
  const end = PREFACE_BYTES + Number(content.toString("latin1", 65, PREFACE_BYTES));
  const manifest = JSON.parse(content.toString("utf8", PREFACE_BYTES, end));
  change(manifest);
  const json = Buffer.from(JSON.stringify(manifest));
  const preface = `${createHash("sha256").update(json).digest("hex")} ${String(json.length).padStart(10, "0")}\n`;
  const forged = brotliCompressSync(Buffer.concat([Buffer.from(preface), json, content.subarray(end)]));
  writeFileSync(`${file}.forged`, Buffer.concat([Buffer.from(FIRST_LINE), forged]));
  return `${file}.forged`;
}

describe("an exported snapshot", () => {
  let file;
  before(async () => (file = await sharedFile()));
  afterEach(closeWorkspaces);
  const colleague = async () =>
    (await repository()).checkout(
      dbmateFiles({ ...START, ...WIPE, "30_shout": "UPDATE keys SET door = door || '!';" }),
    );

  it("fills a colleague's database on a newer commit, and has nothing that was shelved or wiped", async () => {
    assert.match(contentOf(file).toString(), /front/);
    assert.doesNotMatch(contentOf(file).toString(), /hidden-/);
    const repo = await colleague();
    await imported(repo, file);
    await restore(repo, "keys");
    assert.deepEqual(await repo.rows("INSERT INTO keys (door) VALUES ('back'); TABLE keys"), [
      [1, "front!"],
      [2, "back"],
    ]);
  });

  it("is refused where it is cut short, has a byte changed, or is something else", async () => {
    const repo = await colleague();
    const whole = readFileSync(file);
    const content = contentOf(file);
    const withContent = (bytes) => Buffer.concat([Buffer.from(FIRST_LINE), brotliCompressSync(bytes)]);
    const flipped = (at) => content.map((byte, place) => (place === at ? byte ^ 1 : byte));
    for (const [bytes, why] of [
      [whole.subarray(0, whole.length >> 1), /damaged/],
      [whole.subarray(0, -1), /damaged/],
      [Buffer.concat([Buffer.from(FIRST_LINE), Buffer.alloc(500, 255)]), /damaged/],
      [withContent(flipped(200)), /damaged/],
      [withContent(flipped(content.length - 3)), /damaged/],
      [withContent(Buffer.concat([content, Buffer.from("more")])), /damaged/],
      [Buffer.from("lockstep snapshot 2\nxx"), /newer Lockstep/],
      [Buffer.alloc(0), /no exported snapshot/],
    ]) {
      writeFileSync(`${file}.bad`, bytes);
      await assert.rejects(imported(repo, `${file}.bad`), problem("usage", why));
    }
    await assert.rejects(imported(repo, `${file}.none`), problem("permission", /ENOENT/));
    assert.deepEqual(listed(repo), []);
  });

  it("is refused where it is too large, names a path, or has SQL that a model may not", async () => {
    const repo = await colleague();
    const stored = (manifest) => manifest.tables.find((table) => table.stored).stored;
    for (const [change, code, why] of [
      [(manifest) => (stored(manifest).bytes = 2 ** 40), "usage", /more than 50 GB/],
      [(manifest) => (stored(manifest).file = "../../elsewhere"), "usage", /damaged/],
      [(manifest) => (manifest.sql += "COPY (SELECT 1) TO PROGRAM 'true';"), "model", /outside the scratch database/],
      [(manifest) => (manifest.sql += "\\i schema.sql\n"), "model", /psql command/],
    ])
      await assert.rejects(imported(repo, forge(file, change)), problem(code, why));
    assert.deepEqual(listed(repo), []);
  });

  it("is to blame for a position that its sequence cannot have", async () => {
    const repo = await colleague();
    await imported(
      repo,
      forge(file, ({ sequences }) => (sequences[0].position = "-5")),
    );
    await assert.rejects(restoreSnapshot(repo.project, "keys", {}, repo.run), problem("cannot-apply", /sequences/));
  });

  it("puts none of its names into SQL", async () => {
    const repo = await colleague();
    const name = "public.keys; CREATE TABLE intruder ()";
    await imported(
      repo,
      forge(file, ({ tables }) => (tables.find((table) => table.name === "public.keys").name = name)),
    );
    await assert.rejects(restoreSnapshot(repo.project, "keys", {}, repo.run), problem("cannot-apply", /no such table/));
    assert.deepEqual(await repo.rows("SELECT FROM pg_tables WHERE schemaname = 'public'"), []);
  });
});
