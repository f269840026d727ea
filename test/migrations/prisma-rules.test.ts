import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { closeWorkspaces } from "../engine/support";
import { repository } from "./support";

describe("Prisma's migrations", () => {
  afterEach(closeWorkspaces);

  it("run in the order of a dictionary, and match the unpadded sums of early releases", async () => {
    const init = "CREATE TABLE kilns (id int PRIMARY KEY);";
    const files = { "0_init/migration.sql": init, "001_heat/migration.sql": "ALTER TABLE kilns ADD heat int;" };
    const repo = await repository({ folder: "migrations" });
    await repo.syncTo(files);
    const unpadded = [...createHash("sha256").update(init).digest()].map((byte) => byte.toString(16)).join("");
    assert.ok(unpadded.length < 64);
    await repo.query(`UPDATE _prisma_migrations SET checksum = '${unpadded}' WHERE migration_name = '0_init'`);
    assert.deepEqual(await repo.pending(), []);
  });
});
