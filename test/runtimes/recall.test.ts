// Django and Alembic commit a migration with its history row, so any other commit since the snapshot is someone else's.
import assert from "node:assert/strict";
import { alembic, django, djangoMigration, revision } from "../frameworks/projects";
import { projectOf } from "../frameworks/support";
import { installTools } from "../model/tools";

const PURGES = {
  Django: [
    django,
    { "zoo/migrations/0002_purge.py": djangoMigration("0001_initial", 'migrations.RunSQL("DELETE FROM zoo_pet")') },
  ],
  Alembic: [alembic, revision("purge", '"start"', 'op.execute("DELETE FROM pets")')],
};

describe("rows that a framework's own run has deleted", function () {
  this.timeout(240_000);
  before(installTools);

  for (const [name, [framework, purge]] of Object.entries(PURGES)) {
    it(`come back from a snapshot after ${name}, and need a decision if one was written in between`, async () => {
      const project = await projectOf(framework);
      await project.sql("INSERT INTO $pets (name) VALUES ('Ann'), ('Bo')");
      await project.run(0, "apply", "--yes");
      const before = await project.rows();
      project.branch("purge", purge);
      await project.run(2, "check");
      project.migrate();
      project.git("switch", "main");
      await project.run(0, "apply", "--yes");
      assert.deepEqual(await project.rows(), before);

      project.git("switch", "purge");
      await project.run(2, "check");
      await project.sql("UPDATE $pets SET name = 'Cy' WHERE id = 2");
      project.migrate();
      project.git("switch", "main");
      assert.match(await project.run(3, "apply", "--yes"), /2 rows of \w+: something was written/);
      assert.deepEqual(await project.rows(), []);
    });
  }
});
