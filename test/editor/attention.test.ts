import assert from "node:assert/strict";
import { useDesk } from "./support/desk";
import { lookInEveryTheme } from "./support/look";

const migration = (text) => `-- migrate:up\n${text}\n-- migrate:down\n`;
const FIRST = "CREATE TABLE users (id int PRIMARY KEY, name text);";
const HISTORY =
  "CREATE TABLE schema_migrations (version varchar PRIMARY KEY); INSERT INTO schema_migrations VALUES ('1');";

describe("what matters in a review", function () {
  const desk = useDesk(this);
  const titles = () => desk.window.review.locator(".change .title").allInnerTexts();

  it("is on the first screen of 311 changes, and the summary's counts filter by it", async () => {
    const tables = (columns) => Array.from({ length: 44 }, (_, n) => `CREATE TABLE t${n} (${columns});`).join("\n");
    const main = `${tables("")} CREATE TABLE zoo (id int PRIMARY KEY, old text, price numeric);`;
    const next = `${tables("a int, b int, c int, d int, e int, f int, g int")} CREATE TABLE zoo (id int PRIMARY KEY, price int, rank date NOT NULL);`;
    await desk.start({ branches: { main, next }, sql: `${main} INSERT INTO zoo VALUES (1, 'x', 1.5), (2, 'y', 2)` });
    await desk.checkOut("next", "311 changes");
    await desk.openReview("311 changes to review");
    const frame = await desk.window.reviewFrame();
    const inSight = await frame.evaluate(() =>
      [...document.querySelectorAll(".change .words")]
        .filter((row) => row.getBoundingClientRect().bottom < innerHeight)
        .map((row) => row.textContent),
    );
    assert.deepEqual(
      inSight.slice(0, 3).map((title) => /zoo\.\w+/.exec(title)?.[0]),
      ["zoo.rank", "zoo.old", "zoo.price"],
    );
    await lookInEveryTheme(desk.window, "leading");

    await desk.button("shelves 2 values").click();
    await desk.sees("1 of 1 selected");
    assert.deepEqual(await titles(), ["Remove column zoo.old"]);
    await lookInEveryTheme(desk.window, "filtered");
    await desk.button("1 change needs a decision").click();
    await desk.change("zoo.rank").waitFor();
    await desk.button("Show all changes").click();
    await desk.sees("311 of 311 selected");
  });

  it("has the migrations in their order, with what each does beneath it, and arrows that any font shows", async () => {
    const main = { "db/migrations/1_users.sql": migration(FIRST) };
    const next = {
      ...main,
      "db/migrations/2_zebra.sql": migration("CREATE TABLE zebras (id int);"),
      "db/migrations/3_ant.sql": migration(
        "ALTER TABLE users ADD slug text; UPDATE users SET slug = lower(name); CREATE TABLE ants (id int);",
      ),
    };
    await desk.start({ branches: { main, next }, sql: FIRST + HISTORY });
    await desk.checkOut("next", "5 changes");
    await desk.openReview("5 changes to review");
    assert.deepEqual(
      (await titles()).map((title) => title.replace(/\s+/g, " ").trim()),
      [
        "1. Run migration 2_zebra",
        "Add table zebras",
        "2. Run migration 3_ant",
        "Add table ants",
        "Add column users.slug",
      ],
    );
    await desk.sees("runs 1 data statement; what it overwrites or deletes is shelved");
    await lookInEveryTheme(desk.window, "migrations");
  });

  it("draws the arrows of its key hints with codicons", async () => {
    await desk.start({ branches: { main: FIRST, next: `${FIRST} CREATE TABLE pets ();` }, sql: FIRST });
    await desk.checkOut("next", "1 change");
    await desk.openReview("1 change to review");
    const keys = desk.window.review.locator(".keys");
    assert.match(await keys.textContent(), /^[\w ]+$/);
    assert.equal(await keys.locator("kbd .codicon[class*=arrow]").count(), 4);
    await keys.scrollIntoViewIfNeeded();
    await lookInEveryTheme(desk.window, "keys");
  });

  it("says which migration a long apply is at, and cancels it", async () => {
    const main = { "db/migrations/1_users.sql": migration(FIRST) };
    const next = { ...main, "db/migrations/2_slow.sql": migration("UPDATE users SET name = 'new' || pg_sleep(600);") };
    await desk.start({ branches: { main, next }, sql: `${FIRST} ${HISTORY} INSERT INTO users VALUES (1, 'old')` });
    await desk.checkOut("next", "1 change");
    await desk.openReview("1 change to review");
    await desk.button("Apply 1 change").click();
    await desk.window.review
      .locator(".toolbar")
      .getByText(/2_slow/)
      .waitFor();
    await lookInEveryTheme(desk.window, "working");
    await desk.button("Cancel").click();
    await desk.sees(/Cancelled/);
    assert.equal(await desk.value("SELECT name FROM users"), "old");
  });

  it("says which table a long apply is at", async () => {
    const slow = `CREATE FUNCTION slow(int) RETURNS bool LANGUAGE plpgsql AS 'BEGIN
      IF current_database() NOT LIKE ''lockstep%'' THEN PERFORM pg_sleep(600); END IF; RETURN true; END';`;
    const next = `${slow} ${FIRST} ALTER TABLE users ADD CHECK (slow(id));`;
    await desk.start({ branches: { main: FIRST, next }, sql: `${FIRST} INSERT INTO users VALUES (1, 'old')` });
    await desk.checkOut("next", "2 changes");
    await desk.openReview("2 changes to review");
    await desk.button("Apply 2 changes").click();
    await desk.window.review
      .locator(".toolbar")
      .getByText(/Changing users/)
      .waitFor();
    await desk.button("Cancel").click();
    await desk.sees(/Cancelled/);
  });
});
