import { installTools } from "../model/tools";
import { knex, sequelize, typeorm } from "./projects";
import { siblingStories } from "./support";

for (const [name, framework] of Object.entries({ Knex: knex, Sequelize: sequelize, TypeORM: typeorm })) {
  describe(name, function () {
    this.timeout(240_000);
    before(installTools);
    siblingStories(framework);
  });
}
