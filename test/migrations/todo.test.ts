import assert from "node:assert/strict";
import { creationsOf } from "../../src/migrate/creations";
import { todoOf } from "../../src/migrate/todo/list";
import { digestOfSql, summaryOf } from "../../src/model/migrations/summary";
import { parseScript } from "../../src/model/sql/script";
import { closeWorkspaces } from "../engine/support";
import { dbmateFiles, installTools, repository } from "./support";

const SQL = {
  start: "CREATE TABLE cars (id int, price int, name text);",
  colour: "ALTER TABLE cars ADD colour text;",
  colourAgain: "-- Paint.\nalter table CARS\n  add colour text",
  paint: "ALTER TABLE cars ADD colour text DEFAULT 'red';",
  cents: "UPDATE cars SET price = price * 100;",
  dimes: "UPDATE cars SET price = price * 10;",
  fee: "UPDATE cars SET price = price + 1;",
  seed: "INSERT INTO cars VALUES (1);",
  roads: "CREATE TABLE roads (id int);",
  title: "ALTER TABLE cars RENAME name TO title;",
  slug: "ALTER TABLE cars ADD slug text; UPDATE cars SET slug = lower(name);",
  squash: "CREATE TABLE cars (id int, price int, name text, colour text);",
  startSeeded: "CREATE TABLE cars (id int, price int, name text); INSERT INTO cars VALUES (1);",
  noName: "ALTER TABLE cars DROP name;",
  name: "ALTER TABLE cars ADD name text;",
  scrap: "DELETE FROM cars WHERE id = 2;",
  doors: "ALTER TABLE cars ADD doors int;",
  wide: "ALTER TABLE cars ALTER price TYPE bigint; UPDATE cars SET price = price * 100;",
  noPrice: "ALTER TABLE cars DROP price;",
  colourDoors: "ALTER TABLE cars ADD colour text; ALTER TABLE cars ADD doors int;",
  colourCents: "ALTER TABLE cars ADD colour text; UPDATE cars SET price = price * 100;",
  all: "ALTER TABLE cars ADD colour text; ALTER TABLE cars ADD doors int; UPDATE cars SET price = price * 100;",
  centsFee: "UPDATE cars SET price = price * 100; UPDATE cars SET price = price + 1;",
  colourIndex: "CREATE INDEX ON cars (colour);",
};

/**
 * A migration is `NAME:TEXT`. An applied one is followed by `!` if the tool ran it, and by `~` if the tool has rolled it
 * back; `?` is a text that is not known. The schema has what the applied ones make, and what those in `has` do.
 */
const ROWS = {
  "nothing to do": { applied: "1:start 2:cents", branch: "1:start 2:cents" },
  "a pull": { applied: "1:start", branch: "1:start 2:colour 3:cents", run: "2 3" },
  "leaving a branch": { applied: "1:start 2:colour 3:cents", branch: "1:start", takeBack: "3 2" },
  "a sibling with the same number": {
    applied: "1:start 2:cents",
    branch: "1:start 2b:roads",
    takeBack: "2",
    run: "2b",
  },
  "new numbers": { applied: "1:start 2:colour 3:cents", branch: "1:start 4:roads 5:colour 6:cents", run: "4" },
  "other comments and spaces": { applied: "1:start 2:colour", branch: "1:start 2:colourAgain" },
  "one text twice": { applied: "1:start 2:cents", branch: "1:start 2:cents 3:cents", run: "3" },
  "an edit": { applied: "1:start 2:dimes", branch: "1:start 2:cents", takeBack: "2", run: "2<2" },
  "an edit below one that uses its rows": {
    applied: "1:start 2:dimes 3:fee 4:roads",
    branch: "1:start 2:cents 3:fee 4:roads",
    takeBack: "3 2",
    run: "2<2 3<3",
  },
  "an edit below what the tool has built on it": {
    applied: "1:start! 2:colour!",
    branch: "1:startSeeded 2:colour",
    doubted: "1",
  },
  "a rollback": { applied: "1:start 2:cents~", branch: "1:start 2:cents", takeBack: "2", run: "2<2" },
  "a merge that disturbs nothing": { applied: "1:start 3:colour", branch: "1:start 2:cents 3:colour", run: "2" },
  "a merge below a rename": {
    applied: "1:start 3:title!",
    branch: "1:start 2:slug 3:title",
    takeBack: "3",
    run: "2 3<3",
  },
  "a merge below a change of the same rows": {
    applied: "1:start 3:fee",
    branch: "1:start 2:cents 3:fee",
    takeBack: "3",
    run: "2 3<3",
  },
  "the same, where the tool ran that": { applied: "1:start 3:fee!", branch: "1:start 2:cents 3:fee", run: "2" },
  "a merge of rows below what the tool did to all rows": {
    applied: "1:start 3:fee!",
    branch: "1:start 2:seed 3:fee",
    takeBack: "3",
    run: "2 3<3",
  },
  "another order": {
    applied: "1:start 2:cents 3:fee",
    branch: "1:start 4:fee 5:cents",
    takeBack: "3 2",
    run: "4<3 5<2",
  },
  "two branches' columns of one name": {
    applied: "1:start 2:colour",
    branch: "1:start 3:paint",
    onBranches: "2",
    takeBack: "2",
    run: "3",
  },
  "a migration that was generated anew": {
    applied: "1:start 2:colour",
    branch: "1:start 3:paint",
    onBranches: "",
    takeBack: "2",
    run: "3<2",
  },
  "a squash": { applied: "1:start 2:cents 3:colour", branch: "9:squash", found: "9", absorbed: "1 2 3" },
  "a squash beside a branch's own migration": {
    applied: "1:start 2:cents 3:colour",
    branch: "9:squash",
    ancestors: "1 3",
    found: "9",
    absorbed: "1 3",
    takeBack: "2",
  },
  "a squash with a pending one after it": {
    applied: "1:start 3:colour",
    branch: "8:squash 9:cents",
    found: "8",
    absorbed: "1 3",
    run: "9",
  },
  "the way back from a squash": {
    applied: "9:squash",
    branch: "1:start 2:cents 3:colour",
    found: "1 2 3",
    absorbed: "9",
    doubted: "2",
  },
  "a squash of texts that are not known": {
    applied: "1:? 2:?",
    has: "squash",
    branch: "9:squash",
    found: "9",
    absorbed: "1 2",
  },
  "no history, and an empty database": { applied: "", branch: "1:start 2:cents", run: "1 2" },
  "no history, and half of the schema": {
    applied: "",
    has: "start",
    branch: "1:start 2:cents 3:colour",
    found: "1 2",
    doubted: "2",
    run: "3",
  },
  "a row that the history lacks": {
    applied: "1:start!",
    has: "slug",
    branch: "1:start 2:cents 3:slug",
    found: "3",
    doubted: "3",
    run: "2",
  },
  "a column that is dropped and added again": { applied: "1:start", branch: "1:start 2:noName 3:name", run: "2 3" },
  "an edit to a published one": { applied: "1:start 2:dimes 3:fee", branch: "1:start 2:cents 3:fee", published: "2" },
  "a published one that was rolled back": {
    applied: "1:start 2:dimes~",
    branch: "1:start 2:cents",
    published: "2",
    takeBack: "2",
    run: "2<2",
  },
  "rows that come back below what the tool ran": {
    applied: "1:start 2:scrap 3:cents! 4:roads!",
    branch: "1:start 3:cents 4:roads",
    takeBack: "3 2",
    run: "3<3",
  },
  "the same, where the tool allows no gap": {
    applied: "1:start 2:scrap 3:cents! 4:roads! 5:doors",
    branch: "1:start 3:cents 4:roads 5:doors",
    isStrict: true,
    takeBack: "5 4 3 2",
    run: "3<3 4<4 5<5",
  },
  "the same, where that has changed a type": {
    applied: "1:start 2:scrap 3:wide!",
    branch: "1:start 3:wide",
    takeBack: "2",
  },
  "the same, where a later one has dropped its column": {
    applied: "1:start 2:scrap 3:cents! 4:noPrice!",
    branch: "1:start 3:cents 4:noPrice",
    takeBack: "2",
  },
  "the same, where no rows come back": {
    applied: "1:start 2:scrap! 3:cents!",
    branch: "1:start 3:cents",
    takeBack: "2",
  },
  "a data statement that moves to a new migration": {
    applied: "1:start 2:cents!",
    branch: "1:start 3:colourCents",
    onBranches: "",
    takeBack: "2",
    run: "3<2",
  },
  "a sibling with the same data statement": {
    applied: "1:start 2:cents!",
    branch: "1:start 3:colourCents",
    onBranches: "2",
    takeBack: "2",
    run: "3",
  },
  "a squash of migrations whose journals hold values": {
    applied: "1:start 2:colourCents 3:doors",
    branch: "1:start 4:all",
    onBranches: "",
    takeBack: "3 2",
    run: "4<2",
  },
  "a squash of shared ones that leaves their data statement out": {
    applied: "1:start 2:colourCents 3:doors",
    branch: "1:start 4:colourDoors",
    ancestors: "2 3",
    found: "4",
    absorbed: "2 3",
  },
  "a squash below what the tool has built on it": {
    applied: "1:start 2:cents 3:colour 5:colourIndex!",
    branch: "1:start 4:colourCents 5:colourIndex",
    onBranches: "",
    absorbed: "2",
  },
  "a squash that leaves a data statement to the next migration": {
    applied: "1:start 2:colourCents",
    branch: "8:squash 9:cents",
    found: "8 9",
    absorbed: "1 2",
    doubted: "9",
  },
  "a split of what the tool ran": {
    applied: "1:start 2:all!",
    branch: "1:start 3:colour 4:doors 5:cents",
    found: "3 4 5",
    absorbed: "2",
  },
  "a split whose last part has a new statement too": {
    applied: "1:start 2:all!",
    branch: "1:start 3:colour 4:doors 5:centsFee",
    onBranches: "",
    takeBack: "2",
    run: "3<2 4 5",
  },
};

async function summary(text) {
  const { statements } = await parseScript({ text: SQL[text], file: "/m.sql" }, "/");
  return summaryOf(digestOfSql(SQL[text]), statements);
}

const words = (text = "") => text.split(" ").filter(Boolean);

describe("the to-do list", () => {
  for (const [
    title,
    { applied, branch, has, ancestors, onBranches, published, isStrict, ...expected },
  ] of Object.entries(ROWS)) {
    it(`for ${title}`, async () => {
      const read = (list) =>
        Promise.all(
          words(list).map(async (word) => {
            const [, name, text, sign] = /^(\w+):(\w+|\?)([!~]?)$/.exec(word);
            const isKnown = text !== "?";
            return {
              name,
              summary: isKnown ? await summary(text) : undefined,
              journal: isKnown && sign !== "!" ? name : undefined,
              isRolledBack: sign === "~",
            };
          }),
        );
      const ran = await read(applied);
      const summaries = [...ran.flatMap((each) => each.summary ?? []), ...(await Promise.all(words(has).map(summary)))];
      const schema = new Set(summaries.flatMap(creationsOf));
      const among = (list) => (name) => (list === undefined ? undefined : words(list).includes(name));
      const todo = todoOf(
        ran,
        (await read(branch)).map(({ name, summary }) => ({ name, ...summary })),
        {
          hasHistory: ran.length > 0,
          has: (mark) => schema.has(mark),
          isAncestor: among(ancestors),
          isOfAnotherLine: among(onBranches),
          isPublishedEdit: among(published ?? ""),
          isStrict,
        },
      );
      const shown = (each) => each.name + (todo.succeeds.has(each) ? `<${todo.succeeds.get(each).name}` : "");
      const lists = ["takeBack", "run", "found", "absorbed", "doubted"].map((list) => [
        list,
        todo[list].map(shown).join(" "),
      ]);
      assert.deepEqual(Object.fromEntries(lists.filter(([, names]) => names)), expected);
    });
  }
});

describe("rows that a journal brings back", () => {
  before(installTools);
  afterEach(closeWorkspaces);

  it("get what the tool has run meanwhile, even under a lower number", async () => {
    const repo = await repository();
    const start = { "1_start": "CREATE TABLE cars (id int PRIMARY KEY, price int);" };
    await repo.syncTo(dbmateFiles(start));
    await repo.rows("INSERT INTO cars VALUES (1, 3), (2, 4)");
    await repo.syncTo(dbmateFiles({ ...start, "3_scrap": SQL.scrap }));
    const cents = dbmateFiles({ ...start, "2_cents": [SQL.cents, "UPDATE cars SET price = price / 100;"] });
    repo.checkout(cents).dbmate("up");
    await repo.syncTo(cents);
    assert.deepEqual(await repo.column("SELECT price FROM cars ORDER BY id"), [300, 400]);
  });
});
