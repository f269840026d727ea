import { medianOf, ratioRow, row, RUNS, seconds } from "./bench.mjs";

const people = (column) => `CREATE TABLE people (id bigint PRIMARY KEY, name text NOT NULL${column});`;

/** Times an apply to `after` beside psql's `statements`, on a table of a million rows. */
function beside(bench, work, after, statements, most) {
  const before = `${people(", size int, token text")} CREATE TABLE visits (person bigint REFERENCES people);`;
  const fill = () =>
    bench.load(
      "people",
      `${before} INSERT INTO people SELECT g, 'name ' || g, g, md5(g::text)::uuid FROM generate_series(1, 1000000) g;
       INSERT INTO visits VALUES (1), (2); VACUUM ANALYZE; CHECKPOINT`,
    );
  const model = bench.write("after.sql", after(before));
  const times = Array.from({ length: RUNS }, () => {
    fill();
    const bare = bench.psql("people", statements).ms;
    fill();
    bench.lockstep("check", "people", model);
    const [own, idle] = [0, 1].map(() => bench.lockstep("apply --yes --conflicts shelve", "people", model).ms);
    return [own, bare + idle];
  });
  const [own, other] = [0, 1].map((at) => medianOf(times.map((pair) => pair[at])));
  ratioRow(work, own, "`psql`, and an `apply` with nothing to do", other, most);
}

function rounds(bench, rows) {
  const [full, bare] = [bench.write("full.sql", people(", note text")), bench.write("bare.sql", people(""))];
  const fill = () =>
    bench.load(
      "people",
      `${people(", note text")} INSERT INTO people SELECT g, 'name ' || g, md5(g::text) FROM generate_series(1, ${rows}) g; VACUUM ANALYZE; CHECKPOINT`,
    );
  const results = Array.from({ length: RUNS }, () => {
    fill();
    const copy = bench.psql("people", `\\copy (SELECT id, note FROM people) TO '${bench.write("copy.txt", "")}'`).ms;
    bench.psql(
      "people",
      "CREATE TABLE kept AS SELECT id, note FROM people; ANALYZE kept; ALTER TABLE people DROP note, ADD note text; CHECKPOINT",
    );
    const update = bench.psql("people", "UPDATE people SET note = kept.note FROM kept WHERE kept.id = people.id").ms;
    fill();
    for (const model of [full, bare]) bench.lockstep("check", "people", model);
    const shelve = bench.lockstep("apply --yes", "people", bare);
    const idle = bench.lockstep("apply --yes", "people", bare).ms;
    const show = bench.lockstep("shelf show people.note --csv", "people", bare);
    bench.psql("people", "CHECKPOINT");
    const restore = bench.lockstep("apply --yes", "people", full);
    return {
      update,
      floor: copy + idle,
      show: show.ms,
      showMegabytes: show.megabytes,
      shelve: shelve.ms,
      restore: restore.ms,
      megabytes: Math.max(shelve.megabytes, restore.megabytes),
    };
  });
  return Object.fromEntries(
    Object.keys(results[0]).map((name) => [name, medianOf(results.map((result) => result[name]))]),
  );
}

/** The peak memory of `shelf show --csv`, for 150 MB in values of one size. */
function showMegabytes(bench, bytes) {
  const values = `SELECT g, '', repeat(md5(g::text), ${bytes / 32}) FROM generate_series(1, ${Math.ceil(150e6 / bytes)}) g`;
  bench.load("notes", `${people(", note text")} INSERT INTO people ${values}`);
  const bare = bench.write("bare.sql", people(""));
  bench.lockstep("apply --yes", "notes", bare);
  return bench.lockstep("shelf show people.note --csv", "notes", bare).megabytes;
}

export function measure(bench) {
  const [small, large] = [rounds(bench, 100_000), rounds(bench, 1_000_000)];
  const floor = "`COPY` of key and column to a file, and an `apply` with nothing to do";
  ratioRow("`apply` that shelves a column of a million rows", large.shelve, floor, large.floor, 1.5);
  ratioRow("`apply` that restores it", large.restore, "`UPDATE` from a joined table", large.update, 2);
  ratioRow("shelving a million rows", large.shelve, "100,000 rows", small.shelve, 12);
  ratioRow("restoring a million rows", large.restore, "100,000 rows", small.restore, 12);
  row(
    "peak memory, a million rows",
    `${large.megabytes} MB`,
    `100,000 rows: ${small.megabytes} MB`,
    "flat, within 10%",
    large.megabytes <= small.megabytes * 1.1,
  );
  row(
    "`shelf show --csv` of those values",
    `${seconds(large.show)}, ${large.showMegabytes} MB`,
    `100,000 rows: ${small.showMegabytes} MB`,
  );
  const [short, long] = [160, 1024 * 1024].map((bytes) => showMegabytes(bench, bytes));
  const isSmall = Math.max(short, long) <= 250;
  row("peak memory, `shelf show --csv` of 150 MB", `${short} MB`, `in values of 1 MB: ${long} MB`, "250 MB", isSmall);
  beside(
    bench,
    "`apply` of text to uuid, a million rows",
    (sql) => sql.replace("token text", "token uuid"),
    "ALTER TABLE people ALTER token TYPE uuid USING token::uuid",
    2.5,
  );
  beside(
    bench,
    "`apply` that sets ten of a million rows aside",
    (sql) => `${sql} ALTER TABLE people ADD CHECK (size > 10)`,
    "DELETE FROM visits; DELETE FROM people WHERE size <= 10; ALTER TABLE people ADD CHECK (size > 10)",
    2.5,
  );
}
