import assert from "node:assert/strict";
import { installTools } from "../model/tools";
import { wear } from "../support/wear";
import { knex, sequelize, typeorm } from "./projects";
import { projectOf, siblingStories } from "./support";

for (const [name, framework] of Object.entries({ Knex: knex, Sequelize: sequelize, TypeORM: typeorm })) {
  describe(name, function () {
    this.timeout(240_000);
    before(installTools);
    siblingStories(framework);
  });
}

describe("a framework's migration", function () {
  this.timeout(240_000);
  before(installTools);

  it("runs on a table whose column numbers are used up", async () => {
    const project = await projectOf(knex);
    await project.sql(`INSERT INTO pets (name) VALUES ('Ann'); ${wear("pets", 0)}`);
    project.branch("first", knex.first);
    await project.sync();
    assert.deepEqual(await project.rows(), [{ id: 1, title: "Ann!", slug: "ann" }]);
  });
});
