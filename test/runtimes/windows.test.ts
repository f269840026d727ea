// The built command line and language server on Windows' Node, under Wine. Git and PostgreSQL are this machine's.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, cpSync, mkdirSync, openSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { startWindows } from "../../scripts/wine.mjs";
import { CLI } from "../cli/support";
import { until } from "../model/support";
import { writeFiles } from "../support/files";
import { createDatabase, query } from "../support/postgres";
import { commit, git } from "../workspace/support";

const USERS = `CREATE TABLE users (\n  id int PRIMARY KEY,\n  name text\n);
CREATE FUNCTION greeting() RETURNS text LANGUAGE sql AS $$\n  SELECT 'hello'\n$$;\n`;
const PHONE = "ALTER TABLE users ADD phone text;\n";

describe("on Windows", function () {
  this.timeout(300_000);
  let windows;
  let runs = 0;
  before(() => {
    windows = startWindows();
    cpSync(dirname(CLI), join(windows.drive, "Program Files", "Lockstep"), { recursive: true });
  });
  after(() => windows?.stop());

  /** Wine cannot write to a pipe of this machine's, so the output goes to a file. */
  function node(cwd, args, more = {}) {
    const file = join(windows.drive, `output-${++runs}.txt`);
    const output = openSync(file, "a");
    const env = { ...windows.env, ...more };
    const child = spawn("wine", ["C:\\node\\node.exe", ...args], { cwd, env, stdio: ["ignore", output, output] });
    closeSync(output);
    return { ended: once(child, "close"), said: () => readFileSync(file, "utf8") };
  }

  /** A repository in C:\My Projects whose files are checked out with CRLF. */
  async function checkout(name, files, branches = {}) {
    const [root, url] = [join(windows.drive, "My Projects", name), await createDatabase()];
    mkdirSync(root, { recursive: true });
    git(root, "init", "--initial-branch=main");
    git(root, "config", "core.autocrlf", "true");
    commit(root, { ".gitignore": ".env", ...files });
    for (const [branch, changes] of Object.entries(branches)) {
      git(root, "switch", "--create", branch);
      commit(root, changes);
      git(root, "switch", "main");
    }
    git(root, "rm", "-r", ".");
    git(root, "reset", "--hard");
    writeFiles(root, { ".env": `DATABASE_URL=${url}\r\n` });
    async function run(expected, args, env = {}) {
      const { ended, said } = node(root, ["C:\\Program Files\\Lockstep\\cli.js", ...args], env);
      assert.equal((await ended)[0], expected, said());
      return said();
    }
    return { root, url, run };
  }

  it("syncs there and back, with CRLF, backslashes, a drive's letter and a space in the path", async () => {
    const files = { "db/schema.sql": "\\ir parts\\users.sql\n", "db/parts/users.sql": USERS };
    const { root, url, run } = await checkout("shop", files, { phone: { "db/parts/users.sql": USERS + PHONE } });
    git(root, "switch", "phone");
    assert.match(readFileSync(join(root, "db/parts/users.sql"), "utf8"), /\r\n/);
    await run(0, ["apply", "--yes"]);
    await query(url, "INSERT INTO users VALUES (1, 'Ada', '555')");
    git(root, "switch", "main");
    assert.match(await run(0, ["apply", "--yes", "--model", "db\\schema.sql"]), /Shelved 1 value of users\.phone/);
    git(root, "switch", "phone");
    const { changes } = JSON.parse(
      await run(2, ["check", "--json", "--model", "c:\\my projects\\shop\\db\\schema.sql"]),
    );
    assert.match(changes[0].location.file, /^c:\\my projects\\shop\\db\\parts\\users\.sql$/i);
    await run(0, ["apply", "--yes"]);
    assert.deepEqual(await query(url, "SELECT phone FROM users"), [{ phone: "555" }]);
  });

  it("runs migrations and takes them back, and the editor follows a checkout that deletes one's folder", async () => {
    const at = (name) => `prisma/migrations/${name}/migration.sql`;
    const backfill = { [at("20240102_phone")]: `${PHONE}UPDATE users SET phone = name;\n` };
    const { root, url, run } = await checkout("migrated", { [at("20240101_users")]: USERS }, { phone: backfill });
    await run(0, ["apply", "--yes"]);
    await query(url, "INSERT INTO users VALUES (1, 'Ada')");
    git(root, "switch", "phone");
    await run(0, ["apply", "--yes"]);
    assert.deepEqual(await query(url, "SELECT phone FROM users"), [{ phone: "Ada" }]);

    writeFiles(windows.drive, {
      "editor.cjs": `const server = require("child_process").fork("C:/Program Files/Lockstep/server.js", ["--node-ipc"]);
        const send = (message) => server.send({ jsonrpc: "2.0", ...message });
        server.on("message", ({ id, method, params }) => {
          if (id !== undefined) return send(method ? { id, result: null } : { method: "initialized", params: {} });
          const { branch, changes } = params?.comparison?.status ?? {};
          if (branch) console.log(params.root, branch, changes.length > 0 ? "differs" : "matches");
          if (branch === "main") process.exit(server.kill() ? 0 : 1);
        });
        const workspaceFolders = [{ uri: "file:///c%3A/My%20Projects/migrated", name: "migrated" }];
        send({ id: 1, method: "initialize", params: { capabilities: { workspace: { workspaceFolders: true } }, workspaceFolders } });`,
    });
    const editor = node(root, ["C:\\editor.cjs"]);
    await until(() => editor.said().includes("phone matches"));
    git(root, "switch", "main");
    await editor.ended;
    assert.match(editor.said(), /^C:\\My Projects\\migrated main differs/m);
    await run(0, ["apply", "--yes"]);
    assert.deepEqual(await query(url, "TABLE users"), [{ id: 1, name: "Ada" }]);
  });

  it("starts a framework's interpreter that is a .cmd shim", async () => {
    const { root, url, run } = await checkout("shimmed", { artisan: "" });
    writeFiles(root, { ".env": `DB_CONNECTION=pgsql\r\nDB_URL=${url}\r\n` });
    writeFiles(windows.drive, { "shims/php.cmd": "@echo the shim got %1 %2\r\n@exit /b 7\r\n" });
    const said = await run(1, ["status", "--allow-command"], { WINEPATH: "C:\\shims" });
    assert.match(said, /the shim got .*My Projects\\shimmed\\artisan.* "?migrate/);
  });
});
