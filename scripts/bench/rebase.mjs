// Running and taking back migrations, beside psql running the same SQL.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { PRELUDE, table } from "./application.mjs";
import { medianOf, ratioRow, RUNS, timed } from "./bench.mjs";

const VISITS = "CREATE TABLE visits (id int PRIMARY KEY, bytes int, page text, at timestamptz);";
const MILLION = `INSERT INTO visits SELECT n, n % 977, '/Shop/' || n, now() FROM generate_series(1, 1000000) n; VACUUM ANALYZE visits;`;
const codes = (
  n,
) => `CREATE TABLE codes_${n} (id int PRIMARY KEY, code text UNIQUE, label text); CREATE INDEX ON codes_${n} (label);
  INSERT INTO codes_${n} VALUES (1, 'x'), (2, 'y'); UPDATE codes_${n} SET label = initcap(code);`;

const PULLS = [
  [
    "a backfill of a million rows",
    2.5,
    MILLION,
    ["ALTER TABLE visits ADD slug text; UPDATE visits SET slug = lower(page);"],
  ],
  ["a conversion of a million rows", 2.5, MILLION, ["UPDATE visits SET bytes = bytes * 8;"]],
  ["an update of one row in a million", 2.5, MILLION, ["UPDATE visits SET page = '/' WHERE id = 1;"]],
  ["300 pending migrations", 4, "", Array.from({ length: 300 }, (_, n) => codes(n))],
];

const HISTORY = "CREATE TABLE schema_migrations (version varchar PRIMARY KEY);";
const recorded = (migrations) =>
  migrations.map((sql, n) => `${sql}\nINSERT INTO schema_migrations VALUES ('${1000 + n}');`).join("\n");

export async function measure(bench) {
  const write = (folder, migrations) => {
    rmSync(join(bench.folder, folder), { recursive: true, force: true });
    migrations.forEach((sql, n) =>
      bench.write(`${folder}/${1000 + n}_step.sql`, `-- migrate:up\n${sql}\n-- migrate:down\n`),
    );
  };
  for (const [work, most, rows, pending] of PULLS) {
    const runs = Array.from({ length: RUNS }, () => {
      for (const database of ["app", "plain"]) bench.load(database, HISTORY + recorded([VISITS]) + rows);
      write("pull", [VISITS]);
      bench.lockstep("check", "app", "pull");
      write("pull", [VISITS, ...pending]);
      bench.lockstep("status", "app", "pull");
      const [own, idle] = [
        bench.lockstep("apply --yes", "app", "pull").ms,
        bench.lockstep("apply --yes", "app", "pull").ms,
      ];
      return { own, beside: bench.psql("plain", pending.join("\n")).ms + idle };
    });
    const [own, beside] = ["own", "beside"].map((name) => medianOf(runs.map((run) => run[name])));
    ratioRow(`\`apply\` of ${work}`, own, "`psql`, and an `apply` with nothing to do", beside, most);
  }

  const git = (...args) =>
    timed("git", ["-c", "user.name=Bench", "-c", "user.email=bench@example.com", ...args], {
      cwd: join(bench.folder, "past"),
    });
  const runs = Array.from({ length: RUNS }, (_, run) => {
    const migrations = Array.from({ length: 250 }, (_, n) => `-- ${run}\n${n === 0 ? PRELUDE : ""}${table(n)}`);
    rmSync(join(bench.folder, "past"), { recursive: true, force: true });
    for (const some of [migrations.slice(0, 220), migrations]) {
      write("past/migrations", some);
      for (const args of [["init"], ["add", "."], ["commit", "--message", "Migrate"]]) git(...args);
    }
    const replay = bench.load("app", HISTORY + recorded(migrations));
    bench.lockstep("check", "app", "past/migrations");
    const [back, forward] = ["HEAD~", "-"].map((commit) => {
      git("checkout", commit);
      return bench.lockstep("apply --yes", "app", "past/migrations").ms;
    });
    return { replay, back, forward };
  });
  const [replay, back, forward] = ["replay", "back", "forward"].map((name) => medianOf(runs.map((run) => run[name])));
  ratioRow("`apply` back past 30 of 250 migrations that the tool ran", back, "`psql` replaying them all", replay, 2);
  ratioRow("`apply` forward again", forward, "`psql` replaying them all", replay, 1.5);
}
