import { medianOf, ratioRow, row, RUNS } from "./bench.mjs";

const people = (column) => `CREATE TABLE people (id bigint PRIMARY KEY, name text NOT NULL${column});`;

function rounds(bench, rows) {
  const [full, bare] = [bench.write("full.sql", people(", note text")), bench.write("bare.sql", people(""))];
  const fill = () =>
    bench.load(
      "people",
      `${people(", note text")} INSERT INTO people SELECT g, 'name ' || g, md5(g::text) FROM generate_series(1, ${rows}) g; VACUUM ANALYZE; CHECKPOINT`,
    );
  const results = Array.from({ length: RUNS }, () => {
    fill();
    const copy = bench.psql("people", "COPY (SELECT id, note FROM people) TO STDOUT", {
      stdio: ["pipe", "ignore", "pipe"],
    }).ms;
    bench.psql(
      "people",
      "CREATE TABLE kept AS SELECT id, note FROM people; ANALYZE kept; ALTER TABLE people DROP note, ADD note text; CHECKPOINT",
    );
    const update = bench.psql("people", "UPDATE people SET note = kept.note FROM kept WHERE kept.id = people.id").ms;
    fill();
    for (const model of [full, bare]) bench.lockstep("check", "people", model);
    const shelve = bench.lockstep("apply --yes", "people", bare);
    bench.psql("people", "CHECKPOINT");
    const restore = bench.lockstep("apply --yes", "people", full);
    return {
      copy,
      update,
      shelve: shelve.ms,
      restore: restore.ms,
      megabytes: Math.max(shelve.megabytes, restore.megabytes),
    };
  });
  return Object.fromEntries(
    Object.keys(results[0]).map((name) => [name, medianOf(results.map((result) => result[name]))]),
  );
}

export function measure(bench) {
  const [small, large] = [rounds(bench, 100_000), rounds(bench, 1_000_000)];
  ratioRow("`apply` that shelves a column of a million rows", large.shelve, "`COPY` of key and column", large.copy, 3);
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
}
