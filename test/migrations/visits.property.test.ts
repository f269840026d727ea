// A visit leaves no trace. The referee is PostgreSQL alone: main's rows, then a branch's migrations, then its own edits.
import assert from "node:assert/strict";
import { seeds } from "../engine/random-schema";
import { schemaOf } from "../engine/referee";
import { allRows, closeWorkspaces, workspace } from "../engine/support";
import { dbmateFiles, installTools, repository } from "./support";

const START = `
  CREATE TYPE size AS ENUM ('s', 'm', 'l');
  CREATE TABLE farms (id int PRIMARY KEY, region text NOT NULL);
  CREATE TABLE goats (id int PRIMARY KEY, farm int NOT NULL REFERENCES farms ON DELETE CASCADE, name text NOT NULL,
    weight numeric, born text, size size NOT NULL DEFAULT 's', bell text, pen text CHECK (pen IN ('north', 'south')));
  CREATE TABLE feeds (name text PRIMARY KEY, cost int);
  CREATE TABLE diary (entry text, day int);
  CREATE TABLE milk (id int, year int, litres int, PRIMARY KEY (id, year)) PARTITION BY RANGE (year);
  CREATE TABLE milk_old PARTITION OF milk FOR VALUES FROM (0) TO (2020);
  CREATE TABLE milk_new PARTITION OF milk DEFAULT;
  CREATE VIEW weights AS SELECT id, weight FROM goats;`;

const goat = (id) =>
  `INSERT INTO goats (id, farm, name, weight, born, size, bell, pen) VALUES (${id}, ${1 + (id % 2)}, 'Goat ${id}', ${id}.5, '2020-01-0${id}', '${"sml"[id % 3]}', 'bell ${id}', '${id % 2 ? "north" : "south"}');`;
const ROWS = `INSERT INTO farms VALUES (1, 'hill'), (2, 'dale'), (3, 'moor'); ${[1, 2, 3, 4].map(goat).join(" ")}
  INSERT INTO feeds VALUES ('hay', 2), ('oats', 3); INSERT INTO diary VALUES ('rain', 1), ('rain', 1), ('sun', 2);
  INSERT INTO milk VALUES (1, 2019, 5), (1, 2021, 7);`;

const ON_MAIN = [
  goat(5),
  goat(6),
  "DELETE FROM goats WHERE id = 4;",
  "UPDATE goats SET name = 'Renamed', weight = 9, bell = 'loud' WHERE id = 2;",
  "UPDATE goats SET born = '1999-09-09', size = 'm', pen = 'south' WHERE id = 3;",
  "UPDATE farms SET region = 'coast' WHERE id = 2;",
  "INSERT INTO diary VALUES ('fog', 3); INSERT INTO milk VALUES (2, 2022, 1); UPDATE feeds SET cost = 8;",
];

/** Each gives its SQL, and perhaps an edit of what it makes, in the names `n` that the branch has so far. */
const MIGRATIONS = {
  tag: (n) => [
    `ALTER TABLE ${n.goats} ADD tag text DEFAULT '${n.branch}';`,
    () => `UPDATE ${n.goats} SET tag = NULL WHERE id = 1;`,
  ],
  region: (n) => [
    `ALTER TABLE ${n.goats} ADD ${n.branch}_region text;
     UPDATE ${n.goats} g SET ${n.branch}_region = f.region FROM farms f WHERE f.id = g.farm;
     ALTER TABLE ${n.goats} ALTER ${n.branch}_region SET NOT NULL;`,
    () => `UPDATE ${n.goats} SET ${n.branch}_region = 'mine' WHERE id = 1;`,
  ],
  grams: (n) => [
    `UPDATE ${n.goats} SET weight = weight * 1000; -- ${n.branch}\nSELECT '${n.branch}';`,
    () => `UPDATE ${n.goats} SET weight = 77 WHERE id = 1;`,
  ],
  dates: (n) => [`ALTER TABLE ${n.goats} ALTER born TYPE date USING born::date + 1;`],
  nick: (n) => [`ALTER TABLE ${n.goats} RENAME name TO ${(n.name = "nick")};`],
  herd: (n) => [`ALTER TABLE goats RENAME TO ${(n.goats = "herd")};`],
  bells: (n) => [
    `CREATE TABLE ${n.branch}_bells (goat int PRIMARY KEY REFERENCES ${n.goats}, sound text);
     INSERT INTO ${n.branch}_bells SELECT id, bell FROM ${n.goats}; ALTER TABLE ${n.goats} DROP bell;`,
    () => `DELETE FROM ${n.branch}_bells WHERE goat = 1;`,
  ],
  salt: (n) => [
    `INSERT INTO feeds VALUES ('salt ${n.branch}', 1);`,
    () => `DELETE FROM feeds WHERE name = 'salt ${n.branch}';`,
  ],
  cull: () => [
    "DELETE FROM farms WHERE region IN ('coast', 'moor') AND NOT EXISTS (SELECT FROM pg_class WHERE relname ~ '_bells$');",
  ],
  shout: () => ["UPDATE diary SET entry = upper(entry) WHERE day = 1;"],
  mood: (n) => [`ALTER TABLE diary ADD ${n.branch}_mood text; UPDATE diary SET ${n.branch}_mood = left(entry, 1);`],
  years: () => ["UPDATE milk SET year = year + 10, litres = litres * 2;"],
  pens: (n) => [
    `ALTER TABLE ${n.goats} DROP CONSTRAINT goats_pen_check; UPDATE ${n.goats} SET pen = left(pen, 1);
     ALTER TABLE ${n.goats} ADD CONSTRAINT goats_pen_check CHECK (pen IN ('n', 's'));`,
  ],
  label: (n) => [`ALTER TYPE size RENAME VALUE 'l' TO 'large'; UPDATE ${n.goats} SET size = 'large' WHERE size = 'm';`],
  block: (n) => [
    `DO $$ BEGIN ALTER TABLE feeds ADD price int; UPDATE feeds SET price = cost * 2; ALTER TABLE feeds DROP cost;
       UPDATE ${n.goats} SET ${n.name} = ${n.name} || '!'; END $$;`,
  ],
  breeds: (n) => [
    `CREATE TABLE ${n.branch}_breeds (id serial PRIMARY KEY, name text); INSERT INTO ${n.branch}_breeds (name) VALUES ('alpine'), ('boer');`,
    () =>
      `INSERT INTO ${n.branch}_breeds (name) VALUES ('mine'); UPDATE ${n.branch}_breeds SET name = 'Boer' WHERE id = 2;`,
  ],
};

function storyOf(seed) {
  let state = seed * 7919;
  const random = (size) => (state = (state * 48271) % 2147483647) % size;
  const take = (list) => list.splice(random(list.length), 1)[0];
  const branches = { main: { migrations: {}, edits: [] } };
  for (const [index, branch] of ["a", "b"].entries()) {
    const [names, titles] = [{ branch, goats: "goats", name: "name" }, Object.keys(MIGRATIONS)];
    const chosen = Array.from({ length: 2 + random(4) }, () => take(titles)).map((title) => [
      title,
      ...MIGRATIONS[title](names),
    ]);
    branches[branch] = {
      migrations: Object.fromEntries(chosen.map(([title, sql], at) => [`${index + 1}0${at}_${title}`, sql])),
      edits: chosen.flatMap(([, , edit]) => edit?.() ?? []),
    };
  }
  return { branches, random, take };
}

async function repositoryFor(branches) {
  const repo = (await repository()).branch("main", dbmateFiles({ "001_start": START }));
  await repo.visit("main");
  await repo.query(ROWS);
  for (const branch of ["a", "b"]) {
    repo.branch(branch, dbmateFiles({ "001_start": START, ...branches[branch].migrations }));
    repo.git("switch", "main");
  }
  return repo;
}

async function rowsOf({ url }) {
  return { ...(await allRows(url)), schema_migrations: undefined };
}

describe("a visit leaves no trace", () => {
  before(installTools);
  afterEach(closeWorkspaces);

  for (const seed of seeds(12)) {
    it(`where Lockstep runs the migrations (seed ${seed})`, async () => {
      const { branches, random, take } = storyOf(seed);
      const repo = await repositoryFor(branches);
      const [onMain, made] = [[...ON_MAIN], { main: [], a: [], b: [] }];
      const story = [JSON.stringify(branches)];
      async function check(at) {
        const referee = await workspace(START + ROWS + made.main.join(""));
        for (const sql of [...Object.values(branches[at].migrations), ...(at === "main" ? [] : made[at])])
          await referee.query(sql);
        assert.deepEqual(await rowsOf(repo), await rowsOf(referee), story.join("\n"));
      }
      for (let step = 0, at = "main"; step < 5; step++) {
        const to = take(["main", "a", "b"].filter((branch) => branch !== at));
        story.push(`to ${to}`);
        await repo.visit(to);
        if (random(5) === 0) {
          story.push("undo, and apply");
          await repo.undo();
          await check(at);
          await repo.visit(to);
        }
        await check((at = to));
        const edits = at === "main" ? onMain : branches[at].edits;
        for (const edit of Array.from({ length: Math.min(2, edits.length) }, () => take(edits))) {
          story.push(edit);
          await repo.query(edit).catch((error) => assert.fail([...story, error.message].join("\n")));
          made[at].push(edit);
        }
      }
    });

    if (seed % 2 === 0)
      it(`where the tool ran them (seed ${seed})`, async () => {
        const { branches, random } = storyOf(seed);
        const repo = await repositoryFor(branches);
        repo.git("switch", "a");
        repo.dbmate("up");
        for (const edit of branches.a.edits) await repo.query(edit);
        const [left, away] = [await rowsOf(repo), [["main"], ["b"], ["b", "main"]][random(3)]];
        for (const branch of [...away, "a"]) await repo.visit(branch, { conflicts: "shelve" });
        assert.deepEqual(await rowsOf(repo), left, JSON.stringify({ branches, away }));
      });
  }
});

describe("undo and redo walk the log", () => {
  afterEach(closeWorkspaces);

  for (const seed of seeds(5)) {
    it(`and each stop is as it was (seed ${seed})`, async () => {
      const { branches, random, take } = storyOf(seed);
      const repo = await repositoryFor(branches);
      const stateNow = async () => [await schemaOf(repo.url), await allRows(repo.url)];
      const states = [await stateNow()];
      const story = [JSON.stringify(branches)];
      for (let at = "main"; states.length < 4; states.push(await stateNow())) {
        at = take(["main", "a", "b"].filter((branch) => branch !== at));
        story.push(`to ${at}`);
        await repo.visit(at);
      }
      for (let step = 0, place = 3; step < 7; step++) {
        const goesBack = step < 3 || place === 3 || (place > 0 && random(3) === 0);
        story.push(goesBack ? "undo" : "redo");
        await (goesBack ? repo.undo() : repo.redo());
        place += goesBack ? -1 : 1;
        assert.deepEqual(await stateNow(), states[place], story.join("\n"));
      }
    });
  }
});
