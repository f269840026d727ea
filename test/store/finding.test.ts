import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { withDatabase } from "../../src/project/database";
import { Store } from "../../src/store/store";
import { restoreFromShelf } from "../../src/sync/shelf";
import { undo } from "../../src/sync/undo";
import { lockstep, project } from "../cli/support";
import { closeWorkspaces, Workspace } from "../engine/support";
import { dropDatabase, query, valueOf } from "../support/postgres";
import { logFolderOf, markerOf, removeMarker } from "../support/store";
import { git } from "../workspace/support";
import { copyOf, logOf, NAMED, nameOf, namesIn, onServer, PLAIN, shelved } from "./support";

/** Appends an operation that empties the shelf, and ends as a process does that is killed around COMMIT. */
function interrupted({ project }, ending) {
  return withDatabase(project, {}, "write", async ({ session }) => {
    const store = Store.of(session);
    await session.run("BEGIN");
    await store.begin();
    await store.draft.change((state) => ({ ...state, items: [] }));
    await store.append({ kind: "discard", summary: "Interrupted" }, { branch: null, commit: null }, []);
    await session.run(ending);
  });
}

describe("the log of a database", () => {
  afterEach(closeWorkspaces);

  it("is found from a copy and from another folder, and each goes its own way", async () => {
    const space = await shelved();
    const copy = await copyOf(space);
    await new Workspace(space.url).sync(NAMED);
    await copy.query("DELETE FROM boats WHERE id = 1");
    assert.equal((await copy.shelf()).length, 1);
    await removeMarker(copy.url);
    await copy.sync(NAMED);
    assert.deepEqual([await namesIn(space), await namesIn(copy)], [["Petrel", "Skua"], ["Skua"]]);
    assert.equal((await logOf(copy))[1].id, (await logOf(space))[1].id);
  });

  it("is found without a marker, also after the schema has changed", async () => {
    const space = await shelved();
    await removeMarker(space.url);
    await space.query("ALTER TABLE boats ADD keel int");
    await space.sync(NAMED);
    assert.deepEqual([await namesIn(space), (await logOf(space)).length], [["Petrel", "Skua"], 2]);
  });

  for (const [ending, items] of [
    ["ROLLBACK", 1],
    ["COMMIT", 0],
  ]) {
    it(`has an unconfirmed operation only if it was committed, without a marker: ${ending}`, async () => {
      const space = await shelved();
      await interrupted(space, ending);
      await removeMarker(space.url);
      assert.deepEqual([(await space.shelf()).length, (await logOf(space)).length], [items, 2 - items]);
    });
  }

  const RESETS = {
    "a new database of the same name": async (space) => {
      await dropDatabase(space.url);
      await onServer(`CREATE DATABASE ${nameOf(space)}`);
    },
    "a database whose tables are all new": async (space) => {
      await removeMarker(space.url);
      await space.query("DROP TABLE boats");
    },
  };
  for (const [name, reset] of Object.entries(RESETS)) {
    it(`gives ${name} its shelved values only when asked, and nothing to undo`, async () => {
      const space = await shelved();
      await reset(space);
      await assert.rejects(undo(space.project, {}, {}), /no .*to undo|nothing to undo/i);
      await space.sync(PLAIN);
      await space.query("INSERT INTO boats VALUES (1)");
      await space.sync(NAMED);
      assert.deepEqual([await namesIn(space), (await logOf(space)).length], [[null], 3]);
      await restoreFromShelf(space.project, ["boats.name"], {});
      assert.deepEqual(await namesIn(space), ["Petrel"]);
    });
  }

  it("is not trusted where the OIDs are the same and the catalog is another", async () => {
    const space = await shelved();
    // As on a server that was started again from an earlier image of its data.
    const heads = join(await logFolderOf(space.url), "heads");
    const file = join(heads, readdirSync(heads)[0]);
    writeFileSync(file, readFileSync(file, "utf8").replace(/"xid":"\d+"/, '"xid":"3"'));
    await removeMarker(space.url);
    await space.sync(NAMED);
    assert.deepEqual(await namesIn(space), [null, null]);
  });

  it("follows the marker of a dump that is restored beside its own, and keeps what was shelved since", async () => {
    const space = await shelved();
    const dumped = JSON.stringify(await markerOf(space.url));
    await space.sync(NAMED);
    await space.query("UPDATE boats SET name = 'Tern'");
    await space.sync(PLAIN);
    await space.query(`SELECT lo_create(77); COMMENT ON LARGE OBJECT 77 IS 'lockstep:store:${dumped}'`);
    await space.sync(NAMED);
    assert.deepEqual([await namesIn(space), (await space.shelf()).map(({ rows }) => rows)], [["Petrel", "Skua"], [2]]);
  });

  it("lies in git's folder in a dev container, whose home does not last", async () => {
    const { url, root } = await project(NAMED, { "schema.sql": NAMED }, { plain: { "schema.sql": PLAIN } });
    await query(url, "INSERT INTO boats VALUES (1, 'Petrel')");
    for (const branch of ["plain", "main"]) {
      git(root, "switch", branch);
      const home = join(root, ".git", `home-${branch}`);
      const folders = { HOME: home, XDG_CONFIG_HOME: home, XDG_CACHE_HOME: home, XDG_DATA_HOME: home };
      const { code, stderr } = await lockstep(root, ["apply", "--yes"], {
        ...folders,
        LOCKSTEP_HOME: "",
        DEVCONTAINER: "true",
      });
      assert.equal(code, 0, stderr);
    }
    assert.equal(await valueOf(url, "SELECT name FROM boats"), "Petrel");
    assert.ok(existsSync(join(root, ".git", "lockstep", "store")));
  });
});
