import assert from "node:assert/strict";
import { discardFromShelf, restoreFromShelf } from "../../src/sync/shelf";
import { schemaOf } from "../engine/referee";
import { allRows, closeWorkspaces, problem, schemaFrom, workspace } from "../engine/support";
import { query } from "../support/postgres";

const users = (columns = "") =>
  `CREATE TABLE users (id serial PRIMARY KEY, name text NOT NULL${columns && `, ${columns}`});`;
const THREE = "INSERT INTO users (name, nick) VALUES ('a', 'x'), ('b', 'y'), ('c', NULL);";
const POSTS =
  "CREATE TABLE posts (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, author int NOT NULL REFERENCES users);";
const withNicks = () => workspace(users("nick text") + THREE);
const nicks = (space) => space.rows("SELECT name, nick FROM users ORDER BY id");

describe("the shelf", () => {
  afterEach(closeWorkspaces);

  it("holds a dropped column, says so in the review, and leaves no trace in the schema", async () => {
    const space = await withNicks();
    const review = await space.model(users()).review();
    assert.equal(review.summary, "This sync shelves 2 values.");
    assert.deepEqual(
      [review.changes[0].risk, review.changes[0].effects[0].text],
      ["shelves", "2 values will be shelved"],
    );
    assert.deepEqual((await space.sync(users())).data, ["Shelved 2 values of users.nick."]);
    assert.deepEqual(await schemaOf(space.url), await schemaFrom(users()));
    const [item] = await space.shelf();
    assert.deepEqual([item.object, item.kind, item.rows, item.restorable], ["public.users.nick", "column", 2, false]);
    assert.ok(item.bytes > 0);

    assert.equal((await space.model(users("nick text")).review()).changes[0].effects[0].text, "restores 2 values");
    await space.sync(users("nick text"));
    assert.deepEqual(await nicks(space), [
      ["a", "x"],
      ["b", "y"],
      ["c", null],
    ]);
    assert.deepEqual(await space.shelf(), []);
  });

  const AWKWARD = {
    float8: "0.1::float8 + 0.2",
    real: "'1.17549435e-38'",
    numeric: "'NaN'",
    money: "12.34",
    date: "'0044-03-15 BC'",
    timestamptz: "'2024-03-31 02:30:00.000001+05:45'",
    timetz: "'01:02:03-07'",
    interval: "'-1 year 2 days -00:00:00.5'",
    bytea: "'\\x005c00'",
    json: `'{ "a":  1, "a": 2 }'`,
    xml: "'a <b/> c'",
    text: "E'NULL\\\\N\\t\"{,}\\n ż'",
    bpchar: "'pad  '",
    "char(5)": "'ab'",
    "int[]": "'[0:1][2:3]={{1,NULL},{3,4}}'",
    "text[]": `ARRAY['', 'NULL', NULL]`,
    inet: "'10.0.0.1'",
    bool: "true",
    "bit(3)": "B'101'",
    point: "point(0.1, 1e-300)",
    pair: "ROW(NULL, NULL)",
  };
  for (const [how, away] of Object.entries({
    table: "",
    columns: "CREATE TABLE t (id int PRIMARY KEY)",
    "keyless columns": "CREATE TABLE t (id int)",
  })) {
    it(`gives values back exactly, whatever the session's settings, when the ${how} went`, async () => {
      const columns = Object.keys(AWKWARD).map((type, at) => `c${at} ${type}`);
      const home = `CREATE TYPE pair AS (a int, b text); CREATE TABLE t (id int PRIMARY KEY, ${columns.join(", ")});`;
      const space = await workspace(
        `${home} INSERT INTO t VALUES (1, ${Object.values(AWKWARD).join(", ")}); INSERT INTO t VALUES (2)`,
      );
      const bytes = () =>
        space.rows(
          "SELECT record_send(t) FROM (SELECT " +
            columns.map((_, at) => (at === columns.length - 1 ? `c${at}::text` : `c${at}`)) +
            " FROM t ORDER BY id) t",
        );
      const settle = (settings) =>
        space.query(
          settings.map((setting) => `ALTER DATABASE ${new URL(space.url).pathname.slice(1)} SET ${setting}`).join(";"),
        );
      const before = await bytes();
      await settle([
        "DateStyle = 'SQL, DMY'",
        "TimeZone = 'Asia/Kolkata'",
        "extra_float_digits = -9",
        "IntervalStyle = sql_standard",
        "bytea_output = escape",
      ]);
      await space.sync(away);
      await settle([
        "DateStyle = 'German, MDY'",
        "TimeZone = 'America/Lima'",
        "IntervalStyle = iso_8601",
        "xmloption = document",
        "array_nulls = off",
      ]);
      await space.sync(home);
      assert.deepEqual(await bytes(), before);
    });
  }

  it("lets work done in between win, and keeps what lost", async () => {
    const [home, away] = [users("nick text, price numeric(6, 3)"), users("price int")];
    const space = await workspace(
      `${home} INSERT INTO users (name, nick, price) VALUES ('a', 'x', 1.125), ('b', 'y', 2.125), ('c', 'z', 3.125)`,
    );
    await space.sync(away);
    await space.query(
      "DELETE FROM users WHERE name = 'b'; UPDATE users SET price = 9 WHERE name = 'c'; INSERT INTO users (name) VALUES ('d')",
    );
    const { warnings } = await space.sync(home);
    assert.deepEqual(await space.rows("SELECT name, nick, price FROM users ORDER BY id"), [
      ["a", "x", "1.125"],
      ["c", "z", "9.000"],
      ["d", null, null],
    ]);
    assert.ok(
      warnings.includes("2 values of users.price stay on the shelf: their rows were edited or deleted."),
      warnings.join(),
    );

    const held = (await space.shelf()).find((item) => item.object === "public.users.price" && item.rows === 2);
    await restoreFromShelf(space.project, [held.id], {});
    assert.equal(await space.value("SELECT price FROM users WHERE name = 'c'"), "3.125");
    assert.ok(
      (await space.shelf()).some((item) => item.kind === "column" && item.object === "public.users.price"),
      "the edit is shelved in turn",
    );
  });

  it("keeps texts that look like its own marks for NULL and for the end of a value", async () => {
    const texts = [
      ["\u001e", null],
      ["a\u001fb", "c"],
      ['"\u001e', null],
      ["NULL", "", "\\", '","', "{}", null],
    ];
    const columns = texts.map((_, at) => `c${at} text`).join(", ");
    const space = await workspace(users(columns));
    for (const row of [0, 1, 2, 3, 4, 5]) {
      await query(
        space.url,
        "INSERT INTO users VALUES (DEFAULT, 'a', $1, $2, $3, $4)",
        texts.map((own) => own[row] ?? null),
      );
    }
    const start = await allRows(space.url);
    for (const away of [users(), ""]) {
      await space.sync(away);
      await space.sync(users(columns));
      assert.deepEqual(await allRows(space.url), start);
    }
  });

  it("does not give a deleted row's value to a later row with the same key", async () => {
    const space = await withNicks();
    await space.sync(users());
    await space.query("DELETE FROM users WHERE id = 1");
    await space.sync(users("nick text"));
    await space.query("INSERT INTO users (id, name) VALUES (1, 'stranger')");
    await space.sync(users());
    await space.sync(users("nick text"));
    assert.deepEqual((await nicks(space))[0], ["stranger", null]);
  });

  it("follows rows through a key that is retyped, replaced and dropped", async () => {
    const space = await withNicks();
    const start = await allRows(space.url);
    await space.sync(users());
    await space.sync("CREATE TABLE users (id uuid PRIMARY KEY, name text NOT NULL)");
    await space.sync("CREATE TABLE users (name text PRIMARY KEY)");
    await space.sync("CREATE TABLE users (name varchar(9))");
    await space.sync("");
    await space.sync(users("nick text"));
    assert.deepEqual(await allRows(space.url), start);
    assert.equal(await space.value("INSERT INTO users (name) VALUES ('d') RETURNING id"), 4);
  });

  it("gives the same data by way of main as directly", async () => {
    const a = `${users("nick text, score numeric(5, 2)")} INSERT INTO users (name, nick, score) VALUES ('a', 'long nick', 1.55), ('b', NULL, NULL);`;
    const b = users("nick varchar(4) DEFAULT 'none', score numeric(5, 1)");
    const [direct, detour] = [await workspace(a), await workspace(a)];
    await direct.sync(b);
    await detour.sync(users("score int NOT NULL"));
    await detour.sync(b);
    assert.deepEqual(await allRows(detour.url), await allRows(direct.url));
    assert.deepEqual(await direct.rows("SELECT nick, score FROM users ORDER BY id"), [
      ["long", "1.6"],
      [null, null],
    ]);
  });

  it("fires no trigger or rule, sees rows that policies hide, and fills materialized views", async () => {
    const watchers = `CREATE TABLE seen (n int); ALTER TABLE users ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
      CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO seen VALUES (1); RETURN NEW; END';
      CREATE TRIGGER see AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON users EXECUTE FUNCTION see(); ALTER TABLE users ENABLE ALWAYS TRIGGER see;
      CREATE RULE frozen AS ON UPDATE TO users DO INSTEAD NOTHING;`;
    const view = "CREATE MATERIALIZED VIEW nicks AS SELECT count(nick) FROM users WITH NO DATA;";
    const space = await workspace(`${users("nick text")} ${THREE} ${watchers} ${view} REFRESH MATERIALIZED VIEW nicks`);
    for (const away of [users(), users("nick int")]) {
      await space.sync(away + watchers);
      await space.sync(users("nick text") + watchers + view);
      assert.deepEqual(await space.rows("SELECT count::int, (SELECT count(*)::int FROM seen) FROM nicks"), [[2, 0]]);
    }
  });

  it("keeps rows whose parent was deleted in between, and brings them back when asked", async () => {
    const space = await workspace(`${users("nick text")} ${THREE} ${POSTS} INSERT INTO posts (author) VALUES (1), (2)`);
    await space.sync(users("nick text"));
    await space.query("DELETE FROM users WHERE id = 2");
    const { warnings } = await space.sync(users("nick text") + POSTS);
    assert.match(warnings.join(), /1 row of posts stays on the shelf: no row of users matches/);
    assert.equal(await space.value("INSERT INTO posts (author) VALUES (1) RETURNING id"), 3);

    await space.query("INSERT INTO users (id, name) VALUES (2, 'again')");
    await space.apply({ only: ["restore:public.posts"] });
    assert.deepEqual(await space.rows("SELECT id FROM posts ORDER BY id"), [[1], [2], [3]]);
  });

  it("keeps a row whose restored value no longer fits, and the value too", async () => {
    const home = users("boss int REFERENCES users");
    const space = await workspace(`${home} INSERT INTO users (name, boss) VALUES ('a', NULL), ('b', 1), ('c', 2)`);
    await space.sync(users());
    await space.query("DELETE FROM users WHERE id = 1");
    await space.sync(home);
    assert.deepEqual(await space.rows("SELECT name, boss FROM users ORDER BY id"), [
      ["b", null],
      ["c", 2],
    ]);
    assert.deepEqual(
      (await space.shelf()).map((item) => [item.object, item.rows]),
      [["public.users.boss", 1]],
    );
  });

  it("only offers a restore into a table that was made again outside Lockstep", async () => {
    const space = await withNicks();
    await space.sync(users());
    await space.query(`DROP TABLE users; ${users()} INSERT INTO users (name) VALUES ('stranger')`);
    await space.sync(users("nick text"));
    assert.deepEqual(await nicks(space), [["stranger", null]]);
    const [offer] = (await space.review()).changes;
    assert.deepEqual([offer.id, offer.optional], ["restore:public.users.nick", true]);
    await space.apply({ only: [offer.id] });
    assert.deepEqual(await nicks(space), [["stranger", "x"]]);
  });

  it("restores into a column that was added outside Lockstep, as a change of its own", async () => {
    const space = await withNicks();
    await space.sync(users());
    await space.query("ALTER TABLE users ADD nick text; UPDATE users SET nick = 'new' WHERE id = 2");
    assert.deepEqual(await space.model(users("nick text")).pending(), ["restore:public.users.nick"]);
    await space.sync(users("nick text"));
    assert.deepEqual(await nicks(space), [
      ["a", "x"],
      ["b", "new"],
      ["c", null],
    ]);
  });

  it("keeps a sequence's position", async () => {
    const space = await workspace("CREATE SEQUENCE tickets; SELECT setval('tickets', 41)");
    await space.sync("");
    await space.sync("CREATE SEQUENCE tickets MAXVALUE 9");
    assert.deepEqual(
      (await space.shelf()).map((item) => item.reason),
      ["the sequence stood at 41"],
    );
    await space.sync("CREATE SEQUENCE tickets");
    assert.equal(await space.value("SELECT nextval('tickets')"), "42");
  });

  it("moves more rows than one chunk holds", async () => {
    const home = "CREATE TABLE t (id int PRIMARY KEY, body text);";
    const space = await workspace(
      `${home} INSERT INTO t SELECT g, repeat(md5(g::text), 30) FROM generate_series(1, 25000) g`,
    );
    for (const away of ["CREATE TABLE t (id int PRIMARY KEY)", ""]) {
      await space.sync(away);
      await space.sync(home);
      assert.equal(await space.value("SELECT count(*)::int FROM t WHERE body = repeat(md5(id::text), 30)"), 25000);
    }
  });

  it("says first when a sync would shelve much", async () => {
    const space = await workspace(`CREATE UNLOGGED TABLE t (body text); ALTER TABLE t ALTER body SET STORAGE EXTERNAL;
      INSERT INTO t SELECT repeat('x', 1024 * 1024) FROM generate_series(1, 105)`);
    assert.match((await space.model("").review()).warnings.join(), /shelves about 1\d\d MB/);
  });

  it("deletes only on a discard, and refuses a restore that has no place", async () => {
    const space = await withNicks();
    await space.sync(users());
    await assert.rejects(
      restoreFromShelf(space.project, ["users.nick"], {}),
      problem("shelf", /no place for users.nick/),
    );
    await assert.rejects(discardFromShelf(space.project, ["nothing"], {}), problem("usage", /Nothing on the shelf/));
    assert.equal(await discardFromShelf(space.project, ["users.nick"], {}), 1);
    await space.sync(users("nick text"));
    assert.equal(await space.value("SELECT count(nick)::int FROM users"), 0);
  });

  it("leaves a shelf from a newer version untouched", async () => {
    const space = await withNicks();
    await space.query(
      `SELECT lo_from_bytea(7777, 'future'); COMMENT ON LARGE OBJECT 7777 IS 'lockstep:shelf:{"version":99}'`,
    );
    await assert.rejects(space.model(users()).apply(), problem("shelf", /newer Lockstep/));
    assert.equal(await space.value("SELECT convert_from(lo_get(7777), 'UTF8') || count(nick) FROM users"), "future2");
  });
});
