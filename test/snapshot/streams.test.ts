import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { brotliCompressSync } from "node:zlib";
import { copyOutEach } from "../../src/postgres/copy-series";
import { withSession } from "../../src/postgres/session";
import { Snapshots } from "../../src/snapshot/list";
import { SMALL_BYTES } from "../../src/store/files";
import { restoreSnapshot } from "../../src/sync/restore-snapshot";
import { allRows, closeWorkspaces, workspace } from "../engine/support";
import { restore, save } from "./support";

const BLOCK_BYTES = 1000;
/** More than the sockets hold, so that the server has to wait for the reader. */
const MANY_ROWS = "SELECT repeat('x', 999) FROM generate_series(1, 30000)";

async function inSession(work) {
  const { url } = await workspace("");
  return withSession({ url }, work);
}

async function textsOf(session, queries) {
  const texts = [];
  for await (const blocks of copyOutEach(session, queries, BLOCK_BYTES)) {
    const own = [];
    for await (const { text, rows } of blocks) {
      assert.equal(text.toString().split("\n").length - 1, rows);
      assert.ok(text.length <= BLOCK_BYTES || rows === 1);
      own.push(text);
    }
    texts.push(Buffer.concat(own).toString());
  }
  return texts;
}

describe("a series of COPY", () => {
  afterEach(closeWorkspaces);

  it("gives each query its own rows, however many and however long", () =>
    inSession(async (session) => {
      const sizes = Array.from({ length: 120 }, (_, at) => ({ rows: at % 7, length: (at % 11) ** 5 }));
      const queries = sizes.map(
        ({ rows, length }, at) => `SELECT ${at}, n, repeat('é', ${length}) FROM generate_series(1, ${rows}) n`,
      );
      const expected = sizes.map(({ rows, length }, at) =>
        Array.from({ length: rows }, (_, n) => `${at}\t${n + 1}\t${"é".repeat(length)}\n`).join(""),
      );
      assert.deepEqual(await textsOf(session, queries), expected);
    }));

  it("throws the error of a later query, and the session goes on", () =>
    inSession(async (session) => {
      const queries = [MANY_ROWS, "SELECT 1 / (5 - n) FROM generate_series(1, 9) n", "SELECT 3"];
      await assert.rejects(textsOf(session, queries), { code: "22012" });
      assert.deepEqual(await textsOf(session, ["SELECT 4"]), ["4\n"]);
    }));

  it("frees the session when a slow reader leaves", () =>
    inSession(async (session) => {
      for await (const blocks of copyOutEach(session, [MANY_ROWS, "SELECT 1 / 0"], BLOCK_BYTES)) {
        await blocks.next();
        await sleep(50);
        break;
      }
      assert.deepEqual(await session.rows("SELECT 5 AS five"), [{ five: 5 }]);
    }));

  it("takes no lost connection for the end of the rows", () =>
    inSession(async (session) => {
      const ending = "SELECT n = 3 AND pg_terminate_backend(pg_backend_pid()) FROM generate_series(1, 9) n";
      await assert.rejects(textsOf(session, ["SELECT 1", ending]), { code: "57P01" });
    }));
});

describe("a snapshot's files of rows", () => {
  afterEach(closeWorkspaces);

  /** The text of each table's one row, with its newline, has this many bytes. */
  const SIZES = { a: 2, b: SMALL_BYTES, c: SMALL_BYTES + 1, d: 3, e: 3 * SMALL_BYTES, f: 4 };
  const each = (sql) => Object.entries(SIZES).map(sql).join("\n");

  async function savedAndChanged() {
    const space = await workspace("");
    await space.sync(`CREATE FUNCTION spoil() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.note = ''spoiled''; RETURN NEW; END';
      ${each(([name]) => `CREATE TABLE ${name} (note text); CREATE TRIGGER spoil BEFORE INSERT ON ${name} FOR EACH ROW EXECUTE FUNCTION spoil();`)}`);
    await space.query(
      each(
        ([name, bytes]) =>
          `INSERT INTO ${name} VALUES (''); UPDATE ${name} SET note = repeat('${name}', ${bytes - 1});`,
      ),
    );
    const saved = await allRows(space.url);
    await save(space, "sizes");
    await space.query(each(([name]) => `UPDATE ${name} SET note = 'changed';`));
    return { space, saved };
  }

  it("each go back to their own table, small or large, and fire no trigger", async () => {
    const { space, saved } = await savedAndChanged();
    await restore(space, "sizes");
    assert.deepEqual(await allRows(space.url), saved);
    assert.equal(await space.value("INSERT INTO f VALUES ('new') RETURNING note"), "spoiled");
  });

  for (const [damage, text] of [
    ["other rows", "xx\n"],
    ["far too many rows", "x\n".repeat(SMALL_BYTES)],
  ])
    it(`restore nothing where one that is read ahead has ${damage}`, async () => {
      const { space } = await savedAndChanged();
      const snapshots = new Snapshots(space.project);
      const { contents, files } = snapshots.open(snapshots.find("sizes"));
      const { file } = contents.tables.find(({ name }) => name === "public.d").stored;
      writeFileSync(join(files.folder, file), brotliCompressSync(text));
      const before = await allRows(space.url);
      await assert.rejects(restoreSnapshot(space.project, "sizes", {}, space.run), new RegExp(`${file}.* is damaged`));
      assert.deepEqual(await allRows(space.url), before);
    });
});
