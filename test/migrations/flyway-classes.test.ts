import assert from "node:assert/strict";
import { closeWorkspaces } from "../engine/support";
import { writeFiles } from "../support/files";
import { repository } from "./support";

const FILES = { "V1__hives.sql": "CREATE TABLE hives (id int);", "V3__queens.sql": "CREATE TABLE queens (id int);" };

describe("a class among Flyway's migrations", () => {
  afterEach(closeWorkspaces);

  for (const [outcome, files, versions] of [
    ["holds later SQL from its location's package", ["java/farm/migration/V2__Weigh.java"], ["1"]],
    ["does so from a package beside that", ["java/farm/steps/V2__Weigh.java"], ["1"]],
    ["does so with a name that is not the usual one", ["kotlin/farm/steps/V2_1_Weigh.kt"], ["1"]],
    ["does not for another engine", ["java/farm/mysql/V2__Weigh.java"], ["1", "3"]],
    ["does not for another set", ["java/farm/audit/V2__Weigh.java", "resources/farm/audit/V1__log.sql"], ["1", "3"]],
  ] as const) {
    it(outcome, async () => {
      const repo = await repository({ folder: "src/main/resources/farm/migration" });
      writeFiles(repo.project.root, Object.fromEntries(files.map((file) => [`src/main/${file}`, ""])));
      await repo.checkout(FILES).apply();
      assert.deepEqual(await repo.column("SELECT version FROM flyway_schema_history ORDER BY 1"), versions);
    });
  }
});
