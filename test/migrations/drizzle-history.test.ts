import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { closeWorkspaces } from "../engine/support";
import { forgetStore } from "../support/store";
import { repository } from "./support";

const HISTORY = "drizzle.__drizzle_migrations";
const LOOMS =
  "CREATE TABLE looms (id int PRIMARY KEY, width int)--> statement-breakpoint\nINSERT INTO looms VALUES (1, 2)";
const WIDER = "-- In millimetres --> statement-breakpoint UPDATE looms SET width = width * 10";
const journal = {
  "0000_looms.sql": LOOMS,
  "0001_wider.sql": WIDER,
  "meta/_journal.json": JSON.stringify({
    entries: [
      { tag: "0000_looms", when: 1250 },
      { tag: "0001_wider", when: 2750 },
    ],
  }),
};
const folders = (migrations) =>
  Object.fromEntries(
    Object.entries(migrations).flatMap(([name, sql]) => [
      [`1970010100000${name}/migration.sql`, sql],
      [`1970010100000${name}/snapshot.json`, "{}"],
    ]),
  );
const BOTH = { "1_looms": LOOMS, "2_wider": WIDER };
const width = (repo) => repo.value("SELECT width FROM looms");
const forget = (repo) => forgetStore(repo.url);

describe("Drizzle's history", () => {
  afterEach(closeWorkspaces);

  it("of version 0 counts under version 1, whoever ran the migrations, and keeps its columns", async () => {
    const repo = await repository({ folder: "drizzle" });
    await repo.syncTo(journal);
    assert.deepEqual([await repo.checkout(folders(BOTH)).pending(), await width(repo)], [[], 20]);
    await repo.syncTo(folders({ ...BOTH, "3_a": "ALTER TABLE looms ADD a int", "4_b": "UPDATE looms SET width = 1" }));
    await repo.syncTo(folders(BOTH));
    assert.deepEqual(
      [await repo.column(`SELECT created_at::int FROM ${HISTORY} ORDER BY 1`), await width(repo)],
      [[1250, 2750], 20],
    );
    await forget(repo);
    assert.deepEqual(await repo.pending(), []);
    assert.deepEqual(await repo.checkout(journal).pending(), []);
  });

  it("of version 1 gets the new name of a retitled migration, and a name where version 0 left none", async () => {
    const repo = await repository({ folder: "drizzle" });
    await repo.syncTo(folders(BOTH));
    await forget(repo);
    await repo.query(`UPDATE ${HISTORY} SET name = NULL, created_at = 1250 WHERE created_at = 1000`);
    await repo.syncTo(folders({ "1_looms": LOOMS, "2_millimetres": WIDER, "2_same_second": "SELECT" }));
    assert.deepEqual(await repo.column(`SELECT substr(name, 14) FROM ${HISTORY} ORDER BY id`), [
      "1_looms",
      "2_millimetres",
      "2_same_second",
    ]);
    assert.equal(await width(repo), 20);
    assert.equal(
      await repo.value(`SELECT hash FROM ${HISTORY} WHERE id = 1`),
      createHash("sha256").update(LOOMS).digest("hex"),
    );
  });
});
