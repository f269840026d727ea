import assert from "node:assert/strict";
import { schemaOf } from "../engine/referee";
import { allRows, closeWorkspaces, problem, workspace } from "../engine/support";

const users = (more = "") => `CREATE TABLE users (id int PRIMARY KEY, name text${more && `, ${more}`});`;
const ROWS = "INSERT INTO users VALUES (1, 'a'), (2, 'a'), (3, NULL);";

describe("filled tables", () => {
  afterEach(closeWorkspaces);

  it("get a neutral value of any type, distinct where it must be, and no default is left behind", async () => {
    const types =
      "int numeric(4,1) text char(2) bool uuid date timestamptz time interval jsonb bytea inet int[] int4range mood bit(4) money tsvector point macaddr xml".split(
        " ",
      );
    const columns = types.flatMap((type, at) => [
      `c${at} ${type} NOT NULL`,
      ...(at < 14 && type !== "bool" ? [`u${at} ${type} NOT NULL UNIQUE`] : []),
    ]);
    const space = await workspace(users() + ROWS);
    await space.sync(`CREATE TYPE mood AS ENUM ('calm'); ${users(columns.join(", "))}`);
    assert.deepEqual(
      await space.rows("SELECT DISTINCT c0, c2, c4, c15, (SELECT count(*)::int FROM pg_attrdef) FROM users"),
      [[0, "", false, "calm", 0]],
    );
    assert.equal(await space.value("SELECT count(*)::int FROM users"), 3);
  });

  it("get values that satisfy checks before any row is set aside", async () => {
    const space = await workspace(users() + ROWS);
    await space.sync(
      users(`age int NOT NULL CHECK (age > 17), role text NOT NULL CHECK (role IN ('admin', 'guest')),
             email text NOT NULL UNIQUE CHECK (email ~ '^.+@.+$'), code text NOT NULL DEFAULT 'same' UNIQUE, pin text NOT NULL CHECK (length(pin) = 4),
             starts date NOT NULL, ends date NOT NULL, CHECK (starts <= ends)`),
    );
    assert.deepEqual(await space.rows("SELECT count(*)::int, min(age), min(role) FROM users"), [[3, 18, "admin"]]);
  });

  it("get no parent but the one that the user names", async () => {
    const teams = "CREATE TABLE teams (id int PRIMARY KEY);";
    const space = await workspace(`${teams} INSERT INTO teams VALUES (0), (7); ${users()} ${ROWS}`);
    const model = teams + users("team int NOT NULL REFERENCES teams");
    const { changes, conflicts } = await space.model(model).review();
    assert.deepEqual([changes.find(({ fill }) => fill).fill.source, conflicts[0].rows], ["none", 3]);
    assert.equal((await space.apply()).outcome, "undecided");
    await space.sync(model, { fills: { "users.team": "7" } });
    assert.deepEqual(await space.rows("SELECT count(*)::int, min(team) FROM users"), [[3, 7]]);
  });

  it("show the fill, take the user's expression, and give NULLs back", async () => {
    const required = "CREATE TABLE users (id int PRIMARY KEY, name text NOT NULL)";
    const space = await workspace(users() + ROWS);
    const [change] = (await space.model(required).review()).changes;
    assert.deepEqual(change.fill, { column: "public.users.name", expression: "''", source: "neutral" });
    assert.equal(change.effects[0].text, "1 value will be filled");

    for (const bad of ["no_such_column", "1); DROP TABLE users; --"]) {
      await assert.rejects(
        space.apply({ fills: { "users.name": bad } }),
        problem("usage", /The expression for users.name/),
      );
    }
    await space.sync(required, { fills: { "users.name": "'user ' || id" } });
    assert.equal(await space.value("SELECT name FROM users WHERE id = 3"), "user 3");
    await space.sync(users());
    assert.equal(await space.value("SELECT name FROM users WHERE id = 3"), null);
  });

  const CONFLICTS = {
    unique: [users("UNIQUE (name)"), [["2", "a"]]],
    check: [users("CHECK (id < 3)"), [["3", null]]],
    "foreign key": [
      `CREATE TABLE names (name text PRIMARY KEY); ${users("FOREIGN KEY (name) REFERENCES names")}`,
      [
        ["1", "a"],
        ["2", "a"],
      ],
    ],
    "partition bound": [
      `${users().replace(";", " PARTITION BY LIST (id);")} CREATE TABLE few PARTITION OF users FOR VALUES IN (1, 2)`,
      [["3", null]],
    ],
  };
  for (const [kind, [model, sample]] of Object.entries(CONFLICTS)) {
    it(`stop at rows that a ${kind} refuses, or set them aside until they fit again`, async () => {
      const space = await workspace(users() + ROWS);
      const start = [await schemaOf(space.url), await allRows(space.url)];
      const { outcome, conflicts } = await space.model(model).apply();
      assert.equal(outcome, "undecided");
      assert.deepEqual(
        conflicts.map((conflict) => [conflict.table, conflict.rows, conflict.sample.rows]),
        [["users", sample.length, sample]],
      );
      assert.deepEqual([await schemaOf(space.url), await allRows(space.url)], start);

      await space.sync(model, { conflicts: "shelve" });
      assert.equal(await space.value("SELECT count(*)::int FROM users"), 3 - sample.length);
      await space.sync(users());
      assert.deepEqual(await allRows(space.url), start[1]);
    });
  }

  it("count in the review the rows that are refused, each once", async () => {
    const space = await workspace(users() + ROWS);
    const { conflicts } = await space
      .model(users("UNIQUE (name), CHECK (id < 3), CHECK (id <> 3 AND id > 0)"))
      .review();
    assert.deepEqual(
      conflicts.map(({ changeId, rows }) => [changeId, rows]),
      [
        ["check:public.users.users_id_check", 1],
        ["constraint:public.users.users_name_key", 1],
      ],
    );
  });

  it("set aside the fewest rows, with all that depend on them", async () => {
    const below = `CREATE TABLE posts (id int PRIMARY KEY, author int REFERENCES users ON DELETE CASCADE);
                   CREATE TABLE replies (id int PRIMARY KEY, post int REFERENCES posts, parent int REFERENCES replies);`;
    const space = await workspace(`${users()} ${below} ${ROWS} INSERT INTO posts VALUES (1, 1), (2, 2), (3, 2);
      INSERT INTO replies VALUES (1, 1, NULL), (2, NULL, 1), (3, NULL, 2), (4, 2, NULL)`);
    const start = await allRows(space.url);
    const { conflicts } = await space.model(users("UNIQUE (name)") + below).apply();
    assert.equal(
      conflicts.reduce((total, { rows }) => total + rows, 0),
      5,
    );
    await space.sync(users("UNIQUE (name)") + below, { conflicts: "shelve" });
    assert.deepEqual(
      await space.rows(
        "SELECT ARRAY(SELECT id FROM users ORDER BY 1), ARRAY(SELECT id FROM posts ORDER BY 1), ARRAY(SELECT id FROM replies)",
      ),
      [[[2, 3], [2, 3], [4]]],
    );
    await space.sync(users() + below);
    assert.deepEqual(await allRows(space.url), start);
    assert.deepEqual(await space.shelf(), []);
  });
});
