import assert from "node:assert/strict";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT } from "../../scripts/root.mjs";
import { CLI } from "../cli/support";
import { createDatabase, query } from "../support/postgres";
import { useDesk } from "./support/desk";

const users = (more = "") => `CREATE TABLE users (id int PRIMARY KEY${more});\n`;
const branches = { nick: users(", nick text"), main: users() };
const sql = `${branches.nick} INSERT INTO users VALUES (1, 'a');`;

describe("a database that is changed from outside", function () {
  const desk = useDesk(this);
  const shelved = (name) => desk.window.page.getByRole("tree", { name: "Shelf" }).getByRole("treeitem", { name });

  /** A program that runs a statement, as psql would. */
  function writeScript(statement) {
    desk.repo.write({
      ".vscode/run.js": `const client = new (require(${JSON.stringify(join(ROOT, "node_modules/pg"))}).Client)(${JSON.stringify(desk.url)});
        client.connect().then(() => client.query(${JSON.stringify(statement)})).then(() => client.end());`,
    });
  }
  async function inTerminal(line) {
    const { page } = desk.window;
    await desk.window.command("Terminal: Create New Terminal");
    // Its mark beside the prompt shows that the shell reports its commands.
    await page.locator(".terminal-wrapper.active .terminal-command-decoration").first().waitFor();
    await page.locator(".terminal-wrapper.active .xterm-helper-textarea").focus();
    await page.keyboard.insertText(line);
    await page.keyboard.press("Enter");
  }
  const start = (kind) =>
    desk.window.search(`${kind} seed`, desk.window.quickInput.locator(".monaco-list-row", { hasText: "seed" }).first());
  afterEach(async () => {
    if (await desk.window.page.locator(".terminal-wrapper").count())
      await desk.window.command("Terminal: Kill All Terminals");
  });

  it("shows in the status bar after a command in the terminal", async () => {
    await desk.start({ branches, sql });
    writeScript("ALTER TABLE users ADD age int");
    await inTerminal(`'${process.execPath}' .vscode/run.js`);
    await desk.window.status("1 change");
  });

  it("shows in the status bar, the review and the Shelf view after lockstep apply there", async () => {
    await desk.start({ branches, sql });
    await desk.checkOut("main", "1 change");
    await desk.openReview("1 change to review");
    await desk.window.command("Source Control: Focus on Shelf View");
    await desk.window.page.getByText("The shelf is empty.").waitFor();
    await inTerminal(`'${process.execPath}' '${CLI}' apply --yes`);
    await desk.window.status("In sync");
    await desk.sees("The database matches the model.");
    await shelved("users.nick").waitFor();
    await desk.window.command("File: Focus on Files Explorer");
  });

  it("shows when a table that only a checkout's comparison has seen is dropped again", async () => {
    const notes = "CREATE TABLE notes (body text);";
    await desk.start({ branches: { main: users(), both: branches.nick + notes }, sql: users() });
    // A look finds this. The rest is over before the next one, which finds the catalog as this one did.
    await desk.sql("ALTER TABLE users ADD nick text");
    await desk.window.status("1 change");
    await desk.sql(notes);
    await desk.checkOut("both", "In sync");
    await desk.sql("DROP TABLE notes");
    await desk.window.status("1 change");
  });

  it("is compared once its host is confirmed in the terminal", async () => {
    // The system reads this spelling as loopback, and the guard does not.
    const url = (await createDatabase(sql)).replace("127.0.0.1", "127.1");
    await desk.start({ branches, url, status: "Confirm database" });
    await inTerminal(`'${process.execPath}' '${CLI}' allow-host --yes`);
    await desk.window.status("In sync");
  });

  it("is found once a command in the terminal has written its tool's settings", async () => {
    const { host, pathname } = new URL(await createDatabase());
    const settings = `flyway.url=jdbc:postgresql://${host}${pathname}\nflyway.user=postgres\n`;
    desk.repo.branch("main", { "sql/V1__users.sql": users(), "settings.txt": settings });
    await desk.checkOut("main", "Not set up");
    await inTerminal("cp settings.txt flyway.conf");
    await desk.window.status("2 changes");
  });

  // No look at the catalog sees a new row, so only the ending itself can bring the count up to date.
  const ENDINGS = {
    "a command in the terminal": () => inTerminal(`'${process.execPath}' .vscode/run.js`),
    "a task": () => start("task"),
    "a debug session": () => start("debug"),
  };
  for (const [what, run] of Object.entries(ENDINGS)) {
    it(`has its rows counted again in an open review when ${what} ends`, async () => {
      await desk.start({ branches, sql });
      await desk.checkOut("main", "1 change");
      await desk.openReview("1 value will be shelved");
      writeScript("INSERT INTO users VALUES (2, 'b')");
      await run();
      await desk.sees("2 values will be shelved");
    });
  }

  it("shows while a server that migrated is still running, even if only its history has changed", async () => {
    const migration = (text) => `-- migrate:up\n${text}\n-- migrate:down\n`;
    const files = {
      "db/migrations/1_users.sql": migration(users()),
      "db/migrations/2_seed.sql": migration("INSERT INTO users VALUES (1);"),
    };
    const history =
      "CREATE TABLE schema_migrations (version varchar PRIMARY KEY); INSERT INTO schema_migrations VALUES ('1');";
    await desk.start({ branches: { main: files }, sql: users() + history, status: "1 change" });
    // The first looks compare anyway.
    await sleep(8000);
    await desk.sql("INSERT INTO users VALUES (1); INSERT INTO schema_migrations VALUES ('2')");
    await desk.window.status("In sync");
  });

  it("shows once a server that kept changing the schema has come to rest", async () => {
    const passing = "CREATE TABLE passing (id serial, n int CHECK (n > 0)); CREATE VIEW glimpse AS TABLE passing;";
    await desk.start({ branches, sql });
    await desk.sql(passing);
    // Long enough for two looks.
    await desk.sql(`DO $$ DECLARE until timestamptz := now() + '7 s'; BEGIN
      WHILE clock_timestamp() < until LOOP DROP TABLE passing CASCADE; ${passing} COMMIT; PERFORM pg_sleep(0.002); END LOOP;
    END $$`);
    await desk.sql("DROP TABLE passing CASCADE; ALTER TABLE users ADD age int");
    await desk.window.status("1 change");
  });

  it("gets no connection while the window lacks the focus, and shows when that is back", async () => {
    const [url, other] = [await createDatabase(sql), await createDatabase()];
    const sessions = async () =>
      (
        await query(other, "SELECT sessions::int FROM pg_stat_database WHERE datname = $1", [
          new URL(url).pathname.slice(1),
        ])
      )[0].sessions;
    await desk.start({ branches, url });
    await desk.window.withoutFocus(async () => {
      await sleep(5000);
      await desk.sql("ALTER TABLE users ADD age int");
      await sleep(1000);
      const before = await sessions();
      await sleep(8000);
      assert.equal(await sessions(), before);
      await desk.window.status("In sync");
    });
    await desk.window.status("1 change");
  });
});
