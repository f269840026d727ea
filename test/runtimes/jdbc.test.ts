// A command in Java, with Debian's JDBC driver.
import assert from "node:assert/strict";
import { project } from "../cli/support";

const MIGRATOR = `class Migrate {
  public static void main(String[] args) throws Exception {
    var env = System.getenv();
    var database = args.length > 0 ? args[0] : env.get("PGDATABASE");
    var url = "jdbc:postgresql://" + env.get("PGHOST") + ":" + env.get("PGPORT") + "/" + database;
    try (var connection = java.sql.DriverManager.getConnection(url, env.get("PGUSER"), env.get("PGPASSWORD"))) {
      connection.createStatement().execute("CREATE TABLE quarries (id int)");
    }
  }
}`;
const COMMAND = "java -cp /usr/share/java/postgresql.jar Migrate.java $OWN_DATABASE";

describe("a model's command that uses JDBC", function () {
  this.timeout(300_000);
  afterEach(() => delete process.env.OWN_DATABASE);
  const files = { "Migrate.java": MIGRATOR, "lockstep.json": JSON.stringify({ model: { command: COMMAND } }) };

  it("fills the scratch database", async () => {
    const { run } = await project("", files);
    assert.match(await run(2, "check", "--allow-command"), /Add table quarries/);
  });

  it("does not reach the live one", async () => {
    const { url, run, has } = await project("", files);
    process.env.OWN_DATABASE = new URL(url).pathname.slice(1);
    assert.match(await run(1, "check", "--allow-command"), /kept it from a database that is not the one/);
    assert.equal(await has("quarries"), false);
  });
});
