import { medianOf, ratioRow, row, RUNS, seconds } from "./bench.mjs";
import pg from "pg";

const PEOPLE = "CREATE TABLE people (id bigint PRIMARY KEY, name text NOT NULL, note text);";

export async function measure(bench) {
  bench.load(
    "original",
    `${PEOPLE} INSERT INTO people SELECT g, 'name ' || g, md5(g::text) FROM generate_series(1, 1000000) g; VACUUM ANALYZE`,
  );
  const model = bench.write("forked.sql", `${PEOPLE} CREATE TABLE tags (id int PRIMARY KEY);`);
  bench.lockstep("check", "original", model);
  const clear = () => bench.psql("postgres", "DROP DATABASE IF EXISTS copy; CHECKPOINT");
  function fork() {
    clear();
    return bench.lockstep("fork --yes --name copy", "original", model).ms;
  }
  const times = Array.from({ length: RUNS }, () => {
    clear();
    const copy = bench.psql("postgres", "CREATE DATABASE copy TEMPLATE original").ms;
    return [copy + bench.lockstep("apply --yes", "copy", model).ms, fork()];
  });
  const [other, own] = [0, 1].map((at) => medianOf(times.map((pair) => pair[at])));
  ratioRow("`fork` of a million rows", own, "TEMPLATE and the sync", other, 1.5);

  const application = new pg.Client(bench.url("original"));
  await application.connect();
  row("the same, while connected", seconds(medianOf(Array.from({ length: RUNS }, fork))));
  await application.end();
}
