import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { writeFiles } from "../support/files";
import { query } from "../support/postgres";
import { workspace } from "./support";

describe("a policy for a role that the server lacks", () => {
  const TABLE = "CREATE TABLE logs (id int);";
  const newRole = () => `auditor_${randomUUID().slice(0, 8)}`;

  it("is not in sync until the role exists and the policy is applied", async () => {
    const role = newRole();
    const { url, run } = await workspace(TABLE, `${TABLE} CREATE POLICY audited ON logs TO ${role} USING (true);`);
    const applied = await run("apply", "--yes");
    assert.match(applied.stdout, new RegExp(`not in sync: .*no role ${role}.*policy audited on logs`));
    assert.doesNotMatch(applied.stdout, /In sync/);
    const { code, stdout } = await run("check", "--json");
    const { inSync, changes, unsynced } = JSON.parse(stdout);
    assert.deepEqual([code, inSync, changes, unsynced.length], [2, false, [], 1]);
    await query(url, `CREATE ROLE ${role}`);
    assert.match((await run("apply", "--yes")).stdout, /audited/);
    assert.equal((await run("check")).code, 0);
    await query(url, `DROP TABLE logs; DROP ROLE ${role}`);
  });

  it("does not count if it is dropped again, ignored, or made only where the role exists", async () => {
    const role = newRole();
    const policy = (name, table = "logs") => `CREATE POLICY ${name} ON ${table} TO ${role} USING (true);`;
    const { root, run } = await workspace(
      TABLE,
      `${TABLE} ${policy("dropped")} DROP POLICY dropped ON public.logs; ${policy("ignored")}
       CREATE TABLE old (); ${policy("gone", "old")} DROP TABLE old; GRANT SELECT ON logs TO ${role};
       DO $$ BEGIN IF EXISTS (SELECT FROM pg_roles WHERE rolname = '${role}') THEN ${policy("guarded")} END IF; END $$;`,
    );
    assert.match((await run("check")).stdout, /needed for the policy ignored on logs\./);
    writeFiles(root, { "lockstep.json": JSON.stringify({ ignore: ["policy:logs.ignored"] }) });
    assert.equal((await run("check")).code, 0);
  });
});
