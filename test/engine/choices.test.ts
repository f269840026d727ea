import assert from "node:assert/strict";
import { query, sharedServer, VERSION } from "../support/postgres";
import { schemaOf } from "./referee";
import { allRows, closeWorkspaces, problem, schemaFrom, Workspace, workspace } from "./support";

describe("choosing changes", () => {
  afterEach(closeWorkspaces);
  const BASE = "CREATE TABLE t (id int, old int); CREATE VIEW before AS SELECT old FROM t;";
  const MODEL =
    "CREATE TYPE e AS ENUM ('x'); CREATE TABLE t (id int, e e); CREATE INDEX i ON t (e); CREATE TABLE other (id serial PRIMARY KEY);";

  it("lists each change once, in plain words", async () => {
    const { changes } = await (await workspace(BASE)).model(MODEL).review();
    assert.deepEqual(
      changes.map(({ id, title, needs }) => [id, title, needs]),
      [
        ["view:public.before", "Remove view before", []],
        ["enum:public.e", "Add enum e", []],
        ["index:public.i", "Add index i", ["column:public.t.e"]],
        ["table:public.other", "Add table other", []],
        ["column:public.t.e", "Add column t.e", ["enum:public.e"]],
        ["column:public.t.old", "Remove column t.old", ["view:public.before"]],
      ],
    );
    assert.deepEqual(
      [changes[4].before, changes[4].after, changes[4].sql],
      [null, "e public.e", ["ALTER TABLE public.t ADD COLUMN e public.e"]],
    );
  });

  it("brings in what a chosen change needs, and leaves the rest pending", async () => {
    const space = await workspace(BASE);
    const result = await space.model(MODEL).apply({ only: ["index:public.i"] });
    assert.deepEqual(
      result.broughtIn.map(({ id }) => id),
      ["column:public.t.e", "enum:public.e"],
    );
    assert.deepEqual(await space.pending(), ["view:public.before", "table:public.other", "column:public.t.old"]);
  });

  it("leaves out what needs a skipped change", async () => {
    const space = await workspace(BASE);
    const result = await space.model(MODEL).apply({ skip: ["view:public.before"] });
    assert.deepEqual(result.leftOut, [{ id: "column:public.t.old", because: "view:public.before" }]);
    assert.deepEqual(await space.pending(), ["view:public.before", "column:public.t.old"]);
    await assert.rejects(space.apply({ only: ["table:public.nothing"] }), problem("usage", /No pending change/));
  });

  it("takes neither column order nor owners for differences", async () => {
    const space = await workspace(
      "CREATE TABLE t (b int, a int); CREATE STATISTICS s ON a, b FROM t; ALTER TABLE t OWNER TO pg_monitor; ALTER SCHEMA public OWNER TO postgres",
    );
    assert.deepEqual(
      await space.model("CREATE TABLE t (a int, b int); CREATE STATISTICS s ON a, b FROM t").pending(),
      [],
    );
  });

  it("names what it does not compare", async () => {
    const space = await workspace(
      "CREATE TABLE t (); INSERT INTO pg_seclabel VALUES ('t'::regclass, 'pg_class'::regclass, 0, 'provider', 'label')",
    );
    assert.deepEqual((await space.model("CREATE TABLE t ()").status()).notCompared, ["security labels"]);
  });

  it("names an extension whose version is not the model's", async () => {
    const space = await workspace("CREATE EXTENSION hstore VERSION '1.7'");
    assert.deepEqual((await space.model("CREATE EXTENSION hstore VERSION '1.7'").status()).notCompared, []);
    assert.deepEqual((await space.model("CREATE EXTENSION hstore VERSION '1.8'").status()).notCompared, [
      "the version of the extension hstore (1.7 here, 1.8 in the model)",
    ]);
  });

  it("compares a wrapper's connection function, where the server has those", async () => {
    const model = "CREATE EXTENSION postgres_fdw; CREATE FOREIGN DATA WRAPPER w";
    const space = await workspace(VERSION >= 19 ? `${model} CONNECTION postgres_fdw_connection` : model);
    assert.deepEqual(await space.model(model).pending(), VERSION >= 19 ? ["foreign-data-wrapper:w"] : []);
    await space.apply();
    assert.deepEqual(await space.pending(), []);
  });

  it("warns of a function body that names what a change removes", async () => {
    const body = "CREATE FUNCTION f() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT old FROM t); END';";
    const { changes } = await (
      await workspace(`CREATE TABLE t (old int, other int); ${body}`)
    )
      .model(`CREATE TABLE t (); ${body}`)
      .review();
    assert.deepEqual(
      changes.map(({ warnings }) => warnings),
      [["The body of the function f() still names t.old."], []],
    );
  });

  it("shows no password of a user mapping", async () => {
    const model =
      "CREATE FOREIGN DATA WRAPPER w; CREATE SERVER s FOREIGN DATA WRAPPER w; CREATE USER MAPPING FOR PUBLIC SERVER s OPTIONS (password 'hunter2')";
    const review = JSON.stringify(await (await workspace("")).model(model).review());
    assert.match(review, /USER MAPPING/);
    assert.doesNotMatch(review, /hunter2/);
  });

  it("settles on a definition that PostgreSQL reads back as another text", async () => {
    const model =
      "CREATE TABLE t (a int, b int); CREATE VIEW v AS SELECT * FROM t WHERE ARRAY[a, b] = ARRAY[1, 2]::bigint[]::int[] AND ARRAY[a] = ARRAY[1]";
    await (await workspace("")).sync(model);
  });
});

describe("renames", () => {
  afterEach(closeWorkspaces);
  const model = (
    table,
    column,
    label,
  ) => `CREATE SCHEMA IF NOT EXISTS app; CREATE TYPE state AS ENUM ('${label}', 'paid');
    CREATE TABLE ${table} (id serial PRIMARY KEY, ${column} text UNIQUE CHECK (${column} <> ''), state state DEFAULT '${label}');
    CREATE TABLE posts (author int REFERENCES ${table}); CREATE VIEW named AS SELECT ${column} FROM ${table} WHERE state = '${label}';`;
  const OLD = model("users", "nick", "new");
  const ROWS = "INSERT INTO users (nick) VALUES ('x'); INSERT INTO posts VALUES (1);";

  it("are suggested and never assumed", async () => {
    const space = await workspace(OLD + ROWS);
    const suggested = async (sql) =>
      (await space.model(sql).review()).suggestedRenames.map(({ from, to }) => `${from}=${to}`);
    assert.deepEqual(await suggested(model("people", "nick", "new")), ["public.users=public.people"]);
    assert.deepEqual(await suggested(model("users", "alias", "draft")), [
      "public.state.new=public.state.draft",
      "public.users.nick=public.users.alias",
    ]);
    await space.sync(model("users", "alias", "new"));
    assert.equal(await space.value("SELECT alias FROM users"), null);
  });

  it("keep the data in place, and are remembered in both directions", async () => {
    const renamed = model("app.people", "alias", "draft");
    const space = await workspace(OLD + ROWS);
    const start = [
      await schemaOf(space.url),
      await allRows(space.url),
      await space.value("SELECT 'users'::regclass::oid"),
    ];
    await space.sync(renamed, { renames: ["users.nick=alias", "users=app.people", "state.new=draft"] });
    assert.deepEqual(await schemaOf(space.url), await schemaFrom(renamed));
    assert.deepEqual(await space.rows("SELECT alias, state, nextval('app.people_id_seq') FROM app.people"), [
      ["x", "draft", "2"],
    ]);
    assert.deepEqual(await space.shelf(), []);
    await space.sync(OLD);
    assert.deepEqual(
      [await schemaOf(space.url), await allRows(space.url), await space.value("SELECT 'users'::regclass::oid")],
      start,
    );
  });

  it("carry shelved data along", async () => {
    const space = await workspace(
      "CREATE TYPE e AS ENUM ('a'); CREATE TABLE t (id int PRIMARY KEY, e e); INSERT INTO t VALUES (1, 'a')",
    );
    await space.sync("CREATE TYPE e AS ENUM ('a'); CREATE TABLE t (id int PRIMARY KEY)");
    await space.sync("CREATE TYPE e AS ENUM ('b'); CREATE TABLE u (key int PRIMARY KEY)", {
      renames: ["t=u", "t.id=key", "e.a=b"],
    });
    await space.sync("CREATE TYPE e AS ENUM ('b'); CREATE TABLE u (key int PRIMARY KEY, e e)");
    assert.deepEqual(await space.rows("TABLE u"), [[1, "b"]]);
  });

  it("reach data that is on the shelf under the other name", async () => {
    const withColumn = (name) => `CREATE TABLE t (id int PRIMARY KEY, ${name} text);`;
    const space = await workspace(`${withColumn("nick")} INSERT INTO t VALUES (1, 'x')`);
    await space.sync(withColumn("alias"), { renames: ["t.nick=alias"] });
    await space.sync("CREATE TABLE t (id int PRIMARY KEY)");
    await space.sync(withColumn("nick"));
    assert.equal(await space.value("SELECT nick FROM t"), "x");
  });

  it("are refused where they make no sense", async () => {
    const space = (await workspace(OLD)).model(model("users", "alias", "new"));
    for (const rename of ["users.id=alias", "users.nick=nothing", "users.nick"]) {
      await assert.rejects(space.apply({ renames: [rename] }), problem("usage", /OLD=NEW/));
    }
  });
});

describe("ignore patterns", () => {
  afterEach(closeWorkspaces);

  it("cover schemas, objects and kinds, on both sides", async () => {
    const space = await workspace(
      "CREATE SCHEMA audit; CREATE TABLE audit.log (id serial); CREATE TABLE tmp_1 (id serial); CREATE TABLE t (id int); CREATE INDEX ON t (id); COMMENT ON TABLE t IS 'mine'",
      { ignore: ["schema:audit", "tmp_*", "index:*", "comment:*"] },
    );
    assert.deepEqual(
      await space
        .model("CREATE TABLE t (id int); CREATE TABLE tmp_2 (); CREATE UNIQUE INDEX other ON t (id)")
        .pending(),
      [],
    );
    space.project.ignore = ["tabel:x"];
    await assert.rejects(space.status(), problem("settings", /unknown kind/));
  });

  it("keep partitions made at run time, with their rows, through changes to the parent", async () => {
    const log = (columns) => `CREATE TABLE log (day int, ${columns}) PARTITION BY LIST (day);`;
    const space = await workspace(
      `${log("note text, gone int")} CREATE TABLE log_1 PARTITION OF log FOR VALUES IN (1); INSERT INTO log VALUES (1, '5', 6)`,
      { ignore: ["table:log_*"] },
    );
    await space.sync(`${log("note int, added int NOT NULL")} CREATE INDEX i ON log (note)`);
    assert.deepEqual(
      await space.rows(
        "SELECT note, added, (SELECT indisvalid FROM pg_index WHERE indexrelid = 'i'::regclass) FROM log_1",
      ),
      [[5, 0, true]],
    );
    await space.sync(log("note text, gone int"));
    assert.deepEqual(await space.rows("SELECT note, gone FROM log_1"), [["5", 6]]);
  });

  it("rebuild an ignored view that is in the way, and never drop it", async () => {
    const space = await workspace("CREATE TABLE t (n int); CREATE VIEW mine AS SELECT n FROM t", {
      ignore: ["view:mine"],
    });
    await space.sync("CREATE TABLE t (n bigint)");
    await assert.rejects(
      space.model("CREATE TABLE t ()").apply(),
      problem("cannot-apply", /view mine.*uses the column t.n/),
    );
    assert.deepEqual(await space.rows("TABLE mine"), []);
  });
});

describe("privileges", () => {
  before(async () =>
    query((await sharedServer()).url(), "CREATE ROLE choices_app LOGIN CREATEDB; CREATE ROLE choices_reader"),
  );
  afterEach(closeWorkspaces);

  it("of a role that the model does not mention are left alone, and outlive a rebuild with the owner", async () => {
    const model = (type) =>
      `CREATE TABLE t (id serial, n ${type}) PARTITION BY LIST (n); CREATE VIEW v AS SELECT n FROM t;`;
    const space =
      await workspace(`${model("int")} GRANT SELECT ON t, v TO choices_reader; GRANT UPDATE (n) ON v TO choices_reader; ALTER TABLE t OWNER TO choices_app;
      ALTER VIEW v OWNER TO choices_app; ALTER DEFAULT PRIVILEGES GRANT INSERT ON TABLES TO choices_reader`);
    const held = () =>
      space.rows(
        "SELECT relname, relowner::regrole::text, relacl::text, has_column_privilege('choices_reader', oid, 'n', 'UPDATE') FROM pg_class WHERE relname IN ('t', 'v') ORDER BY 1",
      );
    const before = await held();
    assert.deepEqual(await space.model(model("int")).pending(), []);
    await space.sync(model("bigint"));
    assert.deepEqual(await held(), before);
  });

  it("of a role that the model mentions are compared everywhere", async () => {
    const space = await workspace("CREATE TABLE t (); CREATE TABLE u (); GRANT SELECT ON t TO choices_reader");
    assert.deepEqual(
      await space.model("CREATE TABLE t (); CREATE TABLE u (); GRANT SELECT ON u TO choices_reader").pending(),
      ["table:public.t", "table:public.u"],
    );
  });

  it("let an owner who is no superuser shelve and restore, under forced row security", async () => {
    const server = await sharedServer();
    await query(server.url(), "CREATE DATABASE owned OWNER choices_app");
    const space = new Workspace(server.url("owned", "choices_app"));
    const model = (columns) => `CREATE TABLE t (id serial PRIMARY KEY${columns}); CREATE TABLE c (t int REFERENCES t);`;
    const secured = "ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;";
    await space.query(
      `${model(", a text, b text")} INSERT INTO t (a, b) VALUES ('x', 'y'); INSERT INTO c VALUES (1); ${secured}`,
    );
    await space.sync(model(", b int") + secured);
    await space.sync(model(", a text, b text") + secured);
    assert.deepEqual(await query(server.url("owned"), "TABLE t"), [{ id: 1, a: "x", b: "y" }]);
  });
});
