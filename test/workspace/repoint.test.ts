import assert from "node:assert/strict";
import { chmodSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { findProjects } from "../../src/project/projects";
import { repointing } from "../../src/workspace/repoint";
import { writeFiles } from "../support/files";
import { git, isolateEnvironment, repositoryWith, SCHEMA } from "./support";

const URL = "postgres://app:app@localhost:5432/app";
const RAILS = { "bin/rails": "", "db/migrate/1_a.rb": "" };
const EF = {
  "Shop.csproj": '<Project Sdk="Microsoft.NET.Sdk.Web">Npgsql</Project>',
  "Migrations/ShopModelSnapshot.cs": "[DbContext(typeof(Shop))] // Npgsql",
};
const settingsOf = (name) =>
  `{ "ConnectionStrings": { "Shop": "Host=localhost;Database=${name};Username=app;Password=hush" } }`;
const yaml = (name) =>
  `# database: app\ndevelopment:\n  adapter: postgresql\n  database: ${name}\n  username: app\ntest:\n  database: app_test\n`;

/** `ignored` gives the ignored files' text for a name of the database. */
const WRITTEN = {
  "a URL, and no other use of the name": {
    ignored: (name) => ({
      ".env": `# café\r\nPOSTGRES_DB=app\r\nexport DATABASE_URL="postgres://app:app@localhost:5432/${name}?schema=app" # app\r\nDIRECT_URL=postgres://app@localhost:6432/${name}\r\nTEST_DATABASE_URL=${URL}\r\nOTHER_URL=postgres://app@db.example.com/app\r\n`,
    }),
  },
  "a URL that is made of variables": {
    ignored: (name) => ({
      ".env": `POSTGRES_DB=app\nHOST=localhost\nDATABASE_URL=postgres://app@\${HOST}/${name === "app" ? "${POSTGRES_DB}" : name}\n`,
    }),
  },
  "every ignored file that has it": {
    ignored: (name) =>
      Object.fromEntries([".env", ".env.local"].map((file) => [file, `DATABASE_URL=postgres://localhost/${name}`])),
  },
  "a name in parts": {
    tracked: { artisan: "" },
    ignored: (name) => ({ ".env": `APP_NAME=app\nDB_CONNECTION=pgsql\nDB_DATABASE=${name}\nDB_USERNAME=app\n` }),
  },
  "the file that overrides a committed one": {
    tracked: { ...SCHEMA, ".env": `DATABASE_URL=${URL}`, "package.json": '{ "dependencies": { "next": "15" } }' },
    ignored: (name) => (name === "app" ? {} : { ".env.local": `DATABASE_URL=${URL.replace(/app$/, name)}\n` }),
  },
  "an ignored database.yml": { tracked: RAILS, ignored: (name) => ({ "config/database.yml": yaml(name) }) },
  "ignored appsettings": { tracked: EF, ignored: (name) => ({ "appsettings.Development.json": settingsOf(name) }) },
};

const PRINTED = {
  "a committed .env": [
    { ...SCHEMA, ".env": `DATABASE_URL=${URL}` },
    "DATABASE_URL=postgres://app:***@localhost:5432/fork",
  ],
  "a committed database.yml": [
    { ...RAILS, "config/database.yml": yaml("app") },
    /^DATABASE_URL=postgres:\/\/app@.*\/fork/,
  ],
  "committed appsettings": [
    { ...EF, "appsettings.json": settingsOf("app") },
    'ConnectionStrings__shop="Host=localhost;Port=5432;Database=fork;Username=app;Password=***"',
  ],
};

describe("pointing a worktree at a fork", () => {
  isolateEnvironment();
  const pointing = async (root) => repointing((await findProjects(root))[0], "fork");

  for (const [title, { tracked = SCHEMA, ignored }] of Object.entries(WRITTEN)) {
    it(`edits ${title}`, async () => {
      const root = repositoryWith({ ...tracked, ".gitignore": Object.keys(ignored("fork")).join("\n") });
      writeFiles(root, ignored("app"));
      const { instruction, edits, write } = await pointing(root);
      assert.equal(instruction, undefined);
      assert.doesNotMatch(JSON.stringify(edits), /hush|app:app/);
      write();
      for (const [file, text] of Object.entries(ignored("fork")))
        assert.equal(readFileSync(join(root, file), "utf8"), text);
      assert.match((await findProjects(root))[0].database.url, /\/fork(\?|$)/);
      assert.equal(git(root, "status", "--porcelain"), "");
    });
  }

  for (const [title, [tracked, line]] of Object.entries(PRINTED)) {
    it(`prints the line for ${title}, even one that git is told to ignore`, async () => {
      const root = repositoryWith(tracked);
      writeFiles(root, { ".git/info/exclude": "*" });
      const { instruction, edits } = await pointing(root);
      assert.deepEqual(edits, []);
      (typeof line === "string" ? assert.equal : assert.match)(instruction.line, line);
    });
  }

  it("prints the line where the environment outranks the file", async () => {
    const root = repositoryWith({ ...SCHEMA, ".gitignore": ".env" });
    writeFiles(root, { ".env": `DATABASE_URL=${URL}` });
    process.env.DATABASE_URL = URL;
    assert.match((await pointing(root)).instruction.text, /In the environment/);
  });

  // The first is narrower than a new file's mode, and the second is one that the umask would narrow.
  for (const mode of [0o600, 0o660]) {
    it(`keeps a file's mode of ${mode.toString(8)}`, async () => {
      const root = repositoryWith({ ...SCHEMA, ".gitignore": ".env" });
      writeFiles(root, { ".env": `DATABASE_URL=${URL}` });
      chmodSync(join(root, ".env"), mode);
      (await pointing(root)).write();
      assert.equal(statSync(join(root, ".env")).mode & 0o777, mode);
    });
  }
});
