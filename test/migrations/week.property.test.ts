// A developer's week: branches, merges, rewritten migrations and edits of rows, in random order. After every sync the
// database must equal a fresh replay, and migrations that it has had since the last edit must show the very same rows.
// A story that fails is shrunk and printed. LOCKSTEP_TEST_SHRINKS bounds the tries, and 0 prints it whole.
import { seeds } from "../engine/random-schema";
import { installTools } from "./support";
import { RECIPES } from "./week/changes";
import { checkStory } from "./week/play";
import { stories } from "./week/stories";
import { DBMATE, KNEX } from "./week/tools";

const ALL = Object.keys(RECIPES);
const HARMLESS = ALL.filter((title) => RECIPES[title].isHarmless);
/** Programs are what Knex adds, so the changes that have one make up most of its stories. */
const FOR_KNEX = [...ALL.filter((title) => RECIPES[title].program), "rename_bikes", "millivolts", "dock_uuids"];

const SUITES = [
  { name: "SQL that writes no rows", tool: DBMATE, titles: HARMLESS, length: 7, count: 1 },
  { name: "SQL of every kind", tool: DBMATE, titles: ALL, length: 7, count: 7 },
  { name: "Knex programs", tool: KNEX, titles: FOR_KNEX, length: 5, count: 2 },
];

for (const { name, tool, titles, length, count } of SUITES) {
  describe(`a week of migrations in ${name}`, function () {
    // Shrinking plays a story many times.
    this.timeout(900_000);
    before(installTools);

    for (const seed of seeds(count))
      it(`leaves every row as it should be (seed ${seed})`, () =>
        checkStory(tool, stories(titles, length, seed), seed));
  });
}
