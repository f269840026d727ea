import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { withDatabase } from "../../src/project/database";
import { collect, storeSize } from "../../src/store/collect";
import { ownName } from "../../src/store/lock";
import { Store } from "../../src/store/store";
import { discardFromShelf } from "../../src/sync/shelf";
import { lockstep } from "../cli/support";
import { closeWorkspaces } from "../engine/support";
import { dropDatabase } from "../support/postgres";
import { filesWith, logFolderOf } from "../support/store";
import { copyOf, logOf, NAMED, nameOf, namesIn, PLAIN, shelved } from "./support";

/** Appends an operation of each kind, which keeps a file with its number. `meanwhile` runs before each COMMIT. */
function appendAll({ project }, kinds, meanwhile = async () => {}) {
  return withDatabase(project, {}, "write", async ({ session }) => {
    const store = Store.of(session);
    for (const [at, kind] of kinds.entries()) {
      await session.run("BEGIN");
      await store.begin();
      const keeps = [(await store.files()).putText(`kept ${at};`)];
      await meanwhile();
      const id = await store.append({ kind, summary: "", details: {}, keeps }, { branch: null, commit: null }, []);
      await meanwhile();
      await session.run("COMMIT");
      await store.confirm(id);
      store.end();
    }
    await collect(session);
    return storeSize(session);
  });
}

const times = (count, ...kinds) => Array.from({ length: count }, () => kinds).flat();
const collectIn = ({ project }) => withDatabase(project, {}, "read", ({ session }) => collect(session));

describe("the collector", () => {
  afterEach(closeWorkspaces);

  it("keeps the shelf, and the last 50 operations that were not undone", async () => {
    const space = await shelved();
    const folder = await logFolderOf(space.url);
    const size = await appendAll(space, [...times(55, "apply"), ...times(5, "undo", "redo", "undo", "apply")]);
    assert.deepEqual([filesWith(folder, "kept 3;").length, filesWith(folder, "kept 5;").length], [0, 1]);
    assert.ok((await appendAll(space, times(55, "apply"))) < size);
    assert.equal((await logOf(space)).length, 51);
    await space.sync(NAMED);
    assert.deepEqual(await namesIn(space), ["Petrel", "Skua"]);
  });

  it("spares the shelf of a copy that Lockstep has never seen, until it is dropped", async () => {
    const space = await shelved();
    const folder = await logFolderOf(space.url);
    const copy = await copyOf(space);
    await space.sync(NAMED);
    await appendAll(space, times(52, "apply"));
    assert.equal(filesWith(folder, "Petrel").length, 1);
    await dropDatabase(copy.url);
    await collectIn(space);
    assert.deepEqual(filesWith(folder, "Petrel"), []);
  });

  it("spares what a writer beside it has not committed, and removes what a killed one left", async () => {
    const space = await shelved();
    const folder = await logFolderOf(space.url);
    const copy = await copyOf(space);
    const killed = spawn(process.execPath, ["-e", ""]);
    await once(killed, "exit");
    const leftovers = ["drafts", "locks"].map((kind) =>
      join(folder, kind, ownName().replace(`_${process.pid}_`, `_${killed.pid}_`)),
    );
    mkdirSync(leftovers[0], { recursive: true });
    writeFileSync(leftovers[1], "");
    await appendAll(copy, ["apply"], () => collectIn(space));
    assert.deepEqual([filesWith(folder, "kept 0;").length, leftovers.filter(existsSync)], [1, []]);
  });

  it("loses nothing while several processes sync copies that share a log", async () => {
    const space = await shelved();
    const spaces = [space, await copyOf(space), await copyOf(space)];
    async function visit(own, number) {
      for (const model of [NAMED, PLAIN, NAMED]) {
        const { code, stderr } = await lockstep(own.model(model).project.root, ["apply", "--yes", "--url", own.url]);
        assert.deepEqual([code, stderr], [0, ""]);
        if (model === NAMED) await own.query(`UPDATE boats SET name = name || ${number} WHERE id = 1`);
      }
      return namesIn(own);
    }
    assert.deepEqual(
      await Promise.all(spaces.map(visit)),
      [0, 1, 2].map((n) => [`Petrel${n}${n}`, "Skua"]),
    );
  });
});

describe("a discard", () => {
  afterEach(closeWorkspaces);

  it("deletes the values, also as earlier operations held them", async () => {
    const space = await shelved();
    await space.sync(NAMED);
    await space.query("UPDATE boats SET name = 'Tern' WHERE id = 2");
    await space.sync(PLAIN);
    const folder = await logFolderOf(space.url);
    assert.ok(filesWith(folder, "Petrel").length > 1);
    await discardFromShelf(space.project, ["boats.name"], {});
    assert.deepEqual(filesWith(folder, "Petrel"), []);
  });

  it("leaves them to a copy that has them on its shelf, and says so, until that discards them too", async () => {
    const space = await shelved();
    const folder = await logFolderOf(space.url);
    const [first, second] = [await copyOf(space), await copyOf(space)];
    const warnings = [];
    await discardFromShelf(space.project, ["boats.name"], { onWarning: (warning) => warnings.push(warning) });
    assert.ok(
      warnings.some((warning) => warning.includes(nameOf(first))),
      warnings.join(),
    );
    await first.sync(NAMED);
    assert.deepEqual([await namesIn(first), await space.shelf()], [["Petrel", "Skua"], []]);
    await dropDatabase(first.url);
    await discardFromShelf(second.project, ["boats.name"], {});
    assert.deepEqual(filesWith(folder, "Petrel"), []);
  });
});
