import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { cacheFolder } from "../../src/model/cache";
import { shownCommand } from "../../src/model/command-secrets";
import { build, problemOf, projectWith } from "./support";

const cached = () =>
  readdirSync(cacheFolder())
    .map((name) => readFileSync(join(cacheFolder(), name), "utf8"))
    .join();

describe("a command's secrets", () => {
  afterEach(() => delete process.env.VAULT_TOKEN);

  it("are hidden in its text", () => {
    for (const shown of [
      "PGPASSWORD=*** API_KEY='***' MODE=dev ./schema",
      'migrate --db-password "***" --token=*** --dir db',
      "liquibase -Dliquibase.password=*** update",
      "migrate -database postgres://app:***@db/app?password=***&sslmode=disable up",
      "tool --connection 'Host=db;Pwd=***;Database=app'",
      "curl -H 'Authorization: Bearer ***' -u me:*** https://***@example.invalid/schema",
    ])
      assert.equal(shownCommand(shown.replaceAll("***", "k9xZq")), shown);
  });

  it("leave in sight all that would run", () => {
    for (const line of ["TOKEN=$(./steal) make", 'SECRET="a`./steal`" make', "KEY=$OTHER make --password-file key.txt"])
      assert.equal(shownCommand(line), line);
  });

  it("are hidden in what it says, wherever they came from", async () => {
    process.env.VAULT_TOKEN = "from-the-shell";
    const files = {
      ".env": "MAIL_PASS=from-the-file",
      "run.sh": '. ./.env; echo "$MAIL_PASS $VAULT_TOKEN" >&2; echo "$APP_SECRET"; exit 1',
    };
    const { message } = await problemOf(
      build(await projectWith(files, { command: "APP_SECRET=from-the-line sh run.sh" })),
    );
    assert.match(message, /\*\*\*\n\*\*\* \*\*\*$/);
  });

  it("are hidden in the SQL that does not load", async () => {
    process.env.VAULT_TOKEN = "from-the-shell";
    const command = `echo "CREATE TABLE t (a int DEFAULT '$VAULT_TOKEN')"`;
    assert.match(
      (await problemOf(build(await projectWith({}, { command })))).message,
      /integer: "\*\*\*"\n.*DEFAULT '\*\*\*'/,
    );
  });

  it("are not cached, in its label or in its schema", async () => {
    const files = {
      "plain.sh": "echo 'CREATE TABLE t ()'",
      "telling.sh": `echo "CREATE TABLE t (a text DEFAULT '$SIGNING_KEY')"`,
    };
    for (const script of Object.keys(files))
      await build(await projectWith(files, { command: `SIGNING_KEY=k3y-0f-ours sh ${script}`, inputs: ["*.sh"] }));
    assert.match(cached(), /SIGNING_KEY=\*\*\* sh plain/);
    assert.doesNotMatch(cached(), /k3y-0f-ours/);
  });
});
