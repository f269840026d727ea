// The referee is PostgreSQL's own ALTER, in a second database with the same zone.
import assert from "node:assert/strict";
import { allRows, closeWorkspaces, workspace } from "../engine/support";
import { dbmateFiles, repository } from "../migrations/support";

const zoned = (zone) =>
  `DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET TimeZone = %L', current_database(), '${zone}'); END $$;`;
const DENVER = zoned("America/Denver");

/** With an hour that Denver skips, and both of one that it repeats. */
const CLOCKS = ["2023-07-01 22:30", "2023-03-12 02:30", "2023-01-05 00:00"];
const MOMENTS = ["2023-07-02 03:00+00", "2023-11-05 07:30+00", "2023-11-05 08:30+00"];
const CONVERSIONS = [
  ["timestamp", "timestamptz", CLOCKS],
  ["timestamptz", "timestamp", MOMENTS],
  ["timestamp(0)", "timestamptz(3)", CLOCKS],
  ["date", "timestamptz", ["2023-07-01", "infinity", "2023-01-05"]],
  ["timestamptz", "date", MOMENTS],
  ["text", "timestamptz", [CLOCKS[0], MOMENTS[0], "2023-01-05"]],
] as const;
const OF_RELOADS = [
  ["timestamp[]", "timestamptz[]", CLOCKS.map((clock) => `{${clock},NULL}`)],
  ["timestamptz[]", "timestamp[]", MOMENTS.map((moment) => `{${moment}}`)],
  ["timestamptz", "time", MOMENTS],
  ["time", "timetz", ["22:30", "00:00", "12:00"]],
  ["tsrange", "tstzrange", CLOCKS.map((clock) => `[${clock},)`)],
  ["tstzrange", "tsrange", MOMENTS.map((moment) => `[${moment},)`)],
] as const;

describe("a database whose time zone is not UTC", () => {
  afterEach(closeWorkspaces);

  for (const [way, conversions] of Object.entries({
    "in place": CONVERSIONS,
    "on reload": [...CONVERSIONS, ...OF_RELOADS],
  })) {
    it(`converts as PostgreSQL does ${way}, and gives back every original`, async () => {
      const table = (side) =>
        `CREATE TABLE tides (at timestamptz PRIMARY KEY, ${conversions.map((types, at) => `c${at} ${types[side]}`)});`;
      const rows = MOMENTS.map((key, row) => `('${key}', ${conversions.map(([, , values]) => `'${values[row]}'`)})`);
      const start = `${DENVER} ${table(0)} INSERT INTO tides VALUES ${rows};`;
      const [space, referee] = [await workspace(start), await workspace(start)];
      const before = await allRows(space.url);
      const casts = conversions.map(
        ([, to], at) => `ALTER c${at} TYPE ${to} USING c${at}${to.endsWith("range") ? "::text" : ""}::${to}`,
      );
      await referee.query(`ALTER TABLE tides ${casts}`);
      const { changes } = await space.model(table(1)).review();
      const { data } = await space.sync(table(1));
      assert.deepEqual(await allRows(space.url), await allRows(referee.url));
      assert.equal(space.progress.includes("Reading the rows of tides"), way === "on reload");
      const originals = (texts) => texts.flatMap((text) => /\d+ originals?/.exec(text) ?? []).sort();
      assert.deepEqual(originals(changes.flatMap(({ effects }) => effects.map(({ text }) => text))), originals(data));
      await space.sync(table(0));
      assert.deepEqual([await allRows(space.url), await space.shelf()], [before, []]);
    });
  }

  const tides = (rest) => `CREATE TABLE tides (id int PRIMARY KEY${rest});`;
  const START = `${DENVER} ${tides(", high timestamp")} INSERT INTO tides VALUES (1, '2023-07-01 22:30');`;
  const highs = async (space) => (await space.rows("SELECT high::text FROM tides ORDER BY id")).flat();

  it("converts what comes back from the shelf, and reads a fill and a default in its zone", async () => {
    const space = await workspace(START);
    await space.sync(tides(""));
    await space.query("INSERT INTO tides VALUES (2)");
    await space.sync(tides(", high timestamptz NOT NULL"), { fills: { "tides.high": "'2023-01-01 06:00'" } });
    assert.deepEqual(await highs(space), ["2023-07-01 22:30:00-06", "2023-01-01 06:00:00-07"]);
    await space.sync(tides(", high timestamptz NOT NULL, zone text DEFAULT current_setting('TimeZone')"));
    assert.equal(await space.value("SELECT zone FROM tides"), "America/Denver");
  });

  it("gives back the old values after the zone has changed", async () => {
    const space = await workspace(START);
    await space.sync(tides(", high timestamptz"));
    await space.query(zoned("Asia/Kolkata"));
    await space.sync(tides(", high timestamp"));
    assert.deepEqual(await highs(space), ["2023-07-01 22:30:00"]);
  });

  it("takes back a migration's conversion for a row that was added after it", async () => {
    const main = { "1_tides": tides(", high timestamp") };
    const repo = await repository({ sql: DENVER });
    await repo.syncTo(dbmateFiles(main));
    await repo.query("INSERT INTO tides VALUES (1, '2023-03-12 02:30')");
    const branch = dbmateFiles({ ...main, "2_zones": "ALTER TABLE tides ALTER high TYPE timestamptz;" });
    await repo.syncTo(branch);
    await repo.query("INSERT INTO tides VALUES (2, '2023-07-01 22:30')");
    const left = await highs(repo);
    await repo.syncTo(dbmateFiles(main));
    assert.deepEqual(await highs(repo), ["2023-03-12 02:30:00", "2023-07-01 22:30:00"]);
    await repo.syncTo(branch);
    assert.deepEqual(await highs(repo), left);
  });

  it("converts inside the user's types, and leaves their other parts alone", async () => {
    const model = (from, to, fields) => `CREATE DOMAIN tick AS ${from};
      CREATE TYPE gauge AS (${fields(`seen ${from}, due ${to}, marks tick[]`, "label text")});
      ${tides(", ticks tick[], one gauge, grid gauge[]")}`;
    const stamp = "2023-07-02 03:00:00+00";
    const gauge = `ROW('${stamp}', '2023-01-05 06:00', '{${stamp}}', '${stamp}')::gauge`;
    const first = model("timestamptz", "timestamp", (times, label) => `${times}, ${label}`);
    const space = await workspace(`${DENVER} ${first}
      INSERT INTO tides VALUES (1, '{{${stamp}},{NULL}}', ${gauge}, ARRAY[${gauge}, NULL]), (2, NULL, NULL, NULL)`);
    const before = await allRows(space.url);
    const [clock, moment] = ["2023-07-01T21:00:00", "2023-01-05T06:00:00-07:00"];
    const one = { seen: clock, due: moment, marks: [clock], label: stamp };
    for (const fields of [(times, label) => `${times}, ${label}`, (times, label) => `${label}, ${times}`]) {
      await space.sync(model("timestamp", "timestamptz", fields));
      assert.deepEqual(await space.value("SELECT to_jsonb(t) FROM tides t WHERE id = 1"), {
        id: 1,
        ticks: [[clock], [null]],
        one,
        grid: [one, null],
      });
      await space.sync(first);
      assert.deepEqual(await allRows(space.url), before);
    }
  });

  it("converts the bounds of a range type of the user's", async () => {
    const model = (type) =>
      `CREATE TYPE span AS RANGE (SUBTYPE = ${type}); ${tides(", one span, some_of span_multirange")}`;
    const span = "[2023-07-02 03:00+00,)";
    const space = await workspace(
      `${DENVER} ${model("timestamptz")} INSERT INTO tides VALUES (1, '${span}', '{${span}}')`,
    );
    const before = await allRows(space.url);
    await space.sync(model("timestamp"));
    assert.deepEqual(await space.rows("SELECT lower(one)::text, lower(some_of)::text FROM tides"), [
      ["2023-07-01 21:00:00", "2023-07-01 21:00:00"],
    ]);
    await space.sync(model("timestamptz"));
    assert.deepEqual(await allRows(space.url), before);
  });

  it("takes back a migration's conversion to or from a domain", async () => {
    const pairs = [
      ["clock", "timestamptz"],
      ["timestamp", "moment"],
      ["clock", "moment"],
      ["moment", "clock"],
      ["timestamptz", "clock"],
    ];
    const main = {
      "1_tides": `CREATE DOMAIN clock AS timestamp; CREATE DOMAIN moment AS timestamptz;
        ${tides(pairs.map(([from], at) => `, c${at} ${from}`).join(""))}`,
    };
    const repo = await repository({ sql: DENVER });
    const add = (id) => repo.query(`INSERT INTO tides VALUES (${id}, ${pairs.map(() => "'2023-07-01 22:30'")})`);
    await repo.syncTo(dbmateFiles(main));
    await add(1);
    const casts = pairs.map(([, to], at) => `ALTER c${at} TYPE ${to}`);
    const branch = dbmateFiles({ ...main, "2_zones": `ALTER TABLE tides ${casts};` });
    await repo.syncTo(branch);
    await add(2);
    const left = await allRows(repo.url);
    await repo.syncTo(dbmateFiles(main));
    const cells = await repo.column(`SELECT ${pairs.map((_, at) => `c${at}::timestamp::text`)} FROM tides`);
    assert.deepEqual(cells, Array(10).fill("2023-07-01 22:30:00"));
    await repo.syncTo(branch);
    assert.deepEqual((await allRows(repo.url)).tides, left.tides);
  });

  it("converts the work that waits for a migration whose domain was edited", async () => {
    const files = (type) =>
      dbmateFiles({
        "1_tides": tides(""),
        "2_high": `CREATE DOMAIN tick AS ${type};
          ALTER TABLE tides ADD high tick; CREATE TABLE floods (id int PRIMARY KEY, at tick);`,
      });
    const repo = await repository({ sql: DENVER });
    await repo.syncTo(files("timestamptz"));
    await repo.query("INSERT INTO tides VALUES (1, '2023-07-01 22:30'); INSERT INTO floods TABLE tides");
    for (const [type, text] of [
      ["timestamp", "2023-07-01 22:30:00"],
      ["timestamptz", "2023-07-01 22:30:00-06"],
    ]) {
      await repo.syncTo(files(type));
      assert.deepEqual(await repo.column("SELECT high::text FROM tides UNION ALL SELECT at::text FROM floods"), [
        text,
        text,
      ]);
    }
  });

  it("converts the work that waits for a migration which was edited", async () => {
    const files = (type) =>
      dbmateFiles({
        "1_tides": tides(""),
        "2_high": `ALTER TABLE tides ADD high ${type}; CREATE TABLE floods (id int PRIMARY KEY, at ${type});`,
      });
    const repo = await repository({ sql: DENVER });
    await repo.syncTo(files("timestamp"));
    await repo.query("INSERT INTO tides VALUES (1, '2023-07-01 22:30'); INSERT INTO floods TABLE tides");
    await repo.syncTo(files("timestamptz"));
    assert.deepEqual(await repo.column("SELECT high::text FROM tides UNION ALL SELECT at::text FROM floods"), [
      "2023-07-01 22:30:00-06",
      "2023-07-01 22:30:00-06",
    ]);
  });
});
