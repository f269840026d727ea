import assert from "node:assert/strict";
import { existsSync, appendFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { writeFiles } from "../support/files";
import { valueOf } from "../support/postgres";
import { filesIn } from "../support/store";
import { git, isolateEnvironment } from "../workspace/support";
import { project } from "./support";

const SECRET = "Medlar-7302";
const MAIN = {
  "sql/V1__hooks.sql": "CREATE TABLE hooks (id int PRIMARY KEY, signer text); INSERT INTO hooks VALUES (1, 'none');",
};
const BRANCH = {
  "flyway.conf": "flyway.placeholders.signer=${HOOK_SIGNER}\nflyway.placeholders.home=${HOOK_HOME}",
  "sql/V2__sign.sql": `CREATE SCHEMA \${home};
    UPDATE hooks SET signer = '\${signer}';
    INSERT INTO hooks VALUES (2, 'x\${signer}');
    ALTER TABLE hooks ADD spare text DEFAULT '\${signer}';
    CREATE TABLE \${home}.keys AS SELECT '\${signer}'::text AS signer;
    CREATE FUNCTION signer() RETURNS text LANGUAGE sql AS $$ SELECT '\${signer}' $$;
    COMMENT ON TABLE hooks IS '\${signer}';`,
};

describe("a placeholder's secret", () => {
  isolateEnvironment();

  async function signing() {
    const made = await project("", MAIN, { sign: BRANCH });
    appendFileSync(join(made.root, ".env"), `\nHOOK_SIGNER=${SECRET}\nHOOK_HOME=tenant_42`);
    await made.run(0, "apply", "--yes");
    git(made.root, "switch", "sign");
    return made;
  }

  it("reaches the database, and no output, cache or record, through a visit and its undo", async () => {
    const { root, url, run } = await signing();
    const step = async (...args) => {
      const said = await run(0, ...args);
      const stored = [process.env.LOCKSTEP_HOME, join(root, ".git")].flatMap((folder) =>
        readdirSync(folder, { recursive: true, withFileTypes: true })
          .filter((entry) => entry.isFile())
          .map((entry) => readFileSync(join(entry.parentPath, entry.name), "latin1")),
      );
      const logs = join(process.env.LOCKSTEP_HOME, "store", "logs");
      const records = existsSync(logs) ? filesIn(logs) : [];
      for (const text of [said, ...stored, ...records.map(({ text }) => text)]) assert.doesNotMatch(text, /medlar/i);
      return said;
    };
    const signers = () => valueOf(url, "SELECT string_agg(signer, ' ' ORDER BY id) FROM hooks");
    assert.match(await step("status", "--sql"), /CREATE SCHEMA tenant_42[^]*SET signer = '\*+'/);
    await step("apply", "--yes");
    assert.equal(await signers(), `${SECRET} x${SECRET}`);
    git(root, "switch", "main");
    await step("status", "--json");
    await step("apply", "--yes");
    assert.equal(await signers(), "none");
    await step("undo", "--yes");
    assert.deepEqual([await signers(), await valueOf(url, "SELECT signer()")], [`${SECRET} x${SECRET}`, SECRET]);
  });

  it("comes back with an automatic snapshot, which is not exported", async () => {
    const { url, run } = await signing();
    await run(0, "apply", "--yes");
    const [{ id }] = JSON.parse(/^\{.*\}/s.exec(await run(0, "snapshot", "list", "--json"))[0]).snapshots;
    assert.match(await run(1, "snapshot", "export", id, "out.snapshot"), /secret from a placeholder/);
    await valueOf(url, "DELETE FROM hooks RETURNING id");
    await run(0, "snapshot", "restore", "--yes");
    assert.equal(await valueOf(url, "SELECT string_agg(signer, ' ' ORDER BY id) FROM hooks"), `${SECRET} x${SECRET}`);
  });

  it("is not quoted by an error, and no stand-in is written in its place once it has changed", async () => {
    const { root, url, run } = await signing();
    writeFiles(root, { "sql/V3__bad.sql": "SELECT '${signer}'::int;" });
    assert.match(await run(1, "status"), /integer: "\*+"/);
    git(root, "clean", "--force", "sql");
    await run(0, "apply", "--yes");
    git(root, "switch", "main");
    await run(0, "apply", "--yes");
    writeFiles(root, { ".env": `DATABASE_URL=${url}\nHOOK_SIGNER=another-1234` });
    assert.match(await run(1, "undo", "--yes"), /has a secret from a placeholder/);
  });
});
