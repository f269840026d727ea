// Discovery only: nothing here connects to the hosts that it names.
import assert from "node:assert/strict";
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { Client } from "pg";
import { findProjects, withPassword } from "../../src/project/projects";
import { folderWith } from "../support/files";
import { isolateEnvironment, problemOf, repositoryWith, SCHEMA, settings } from "./support";

const URL = "postgres://app:secret@localhost:6001/shop";
const projectIn = async (files, overrides?) => (await findProjects(folderWith({ ...SCHEMA, ...files }), overrides))[0];
const urlIn = async (files, overrides?) => (await projectIn(files, overrides)).database.url;
const compose = (service) => `services:\n  web:\n    image: node\n  db:\n${service.replace(/^/gm, "    ")}\n`;

describe("finding the database", () => {
  isolateEnvironment();

  it("ranks --url, lockstep.json, the environment and .env in that order", async () => {
    const at = (name) => `postgres://app@localhost:6001/${name}`;
    const env = { ".env": `DATABASE_URL=${at("file")}` };
    assert.equal(await urlIn(env), at("file"));
    process.env.DATABASE_URL = at("environment");
    assert.equal(await urlIn(env), at("environment"));
    const files = { ...env, ...settings({ url: at("settings") }) };
    assert.equal(await urlIn(files), at("settings"));
    assert.equal(await urlIn(files, { url: at("flag") }), at("flag"));
  });

  it("lets .env.local override .env, and reads no file meant for tests or production", async () => {
    const other = "DATABASE_URL=postgres://app@localhost:6001/other";
    const project = await projectIn({ ".env": other, ".env.local": `DATABASE_URL=${URL}` });
    assert.deepEqual([project.database.url, project.database.origin], [URL, "DATABASE_URL in .env.local"]);
    const elsewhere = { ".env.production": other, ".env.test": other, ".env.example": other };
    const problem = await problemOf(urlIn(elsewhere));
    assert.equal(problem.code, "no-database");
    assert.match(problem.cure, /DATABASE_URL.*lockstep\.json.*--url/);
  });

  it("reads the file that envFile names, and says so if it is missing", async () => {
    process.env.DATABASE_URL = "postgres://app@localhost:6001/other";
    const named = settings({ envFile: "config/dev.env" });
    assert.equal(await urlIn({ ...named, "config/dev.env": `DATABASE_URL=${URL}` }), URL);
    assert.match((await problemOf(urlIn(named))).message, /config\/dev\.env, which does not exist/);
  });

  it("finds .env at the top of the repository from a package", async () => {
    const root = repositoryWith({ ".env": `DATABASE_URL=${URL}`, "api/package.json": "{}", "api/schema.sql": "" });
    const [project] = await findProjects(join(root, "api"));
    assert.deepEqual([project.database.url, project.database.origin], [URL, "DATABASE_URL in ../.env"]);
  });

  it("points to another package's database, and does not take it", async () => {
    const root = repositoryWith({ ...SCHEMA, "web/.env": `DATABASE_URL=${URL}` });
    assert.match((await problemOf(findProjects(root))).cure, /"envFile": "web\/\.env"/);
  });

  it("refuses a .env that is no small file, and passes over a folder of that name", async () => {
    assert.match((await problemOf(urlIn({ ".env": "#".repeat(2 ** 21) }))).message, /limit of 1 MB/);
    assert.equal(await urlIn({ ".env/pyvenv.cfg": "" }, { url: URL }), URL);
  });

  const line = `# café\r\nexport DATABASE_URL = "${URL}" # local\r\n`;
  const SAME_DATABASE = {
    "a byte-order mark and CRLF": { ".env": `\uFEFFDATABASE_URL=${URL}\r\n` },
    "UTF-16": { ".env": Buffer.from(`\uFEFF${line}`, "utf16le") },
    "UTF-16, big-endian": { ".env": Buffer.from(`\uFEFF${line}`, "utf16le").swap16() },
    "variables, defaults and later definitions": {
      ".env":
        "DATABASE_URL=postgres://$U:${P}@${H:-localhost}:${PORT}/${N-${FALLBACK}}\nU=app\nP=secret\nFALLBACK=shop",
      ".env.local": "PORT=6001",
    },
    "Prisma's own folder and parameters": { "prisma/.env": `DATABASE_URL="${URL}?connection_limit=5&pgbouncer=true"` },
    "another variable's name": { ".env": `REDIS=redis://x\nBROKEN=\${NONE}\nAPP_DB=${URL}\nTEST_DB=${URL}_test` },
    "a direct URL beside a proxy's": { ".env": `DATABASE_URL=prisma://proxy.invalid\nDIRECT_URL=${URL}` },
    "PG* variables": { ".env": "PGHOST=localhost\nPGPORT=6001\nPGUSER=app\nPGPASSWORD=secret\nPGDATABASE=shop" },
    "Laravel's variables": {
      ".env":
        "DB_CONNECTION=pgsql\nDB_HOST=localhost\nDB_PORT=6001\nDB_DATABASE=shop\nDB_USERNAME=app\nDB_PASSWORD=secret",
    },
    SQLAlchemy: { ".env": `DATABASE_URL=${URL.replace("postgres", "postgresql+asyncpg")}` },
    JDBC: { ".env": "DATABASE_URL=jdbc:postgresql://localhost:6001/shop?user=app&password=secret" },
    "libpq's keywords": { ".env": `DATABASE_URL="host=localhost port=6001 user=app password='secret' dbname=shop"` },
    Npgsql: { ".env": "DATABASE_URL=Host=localhost;Port=6001;Database=shop;User ID=app;Password=secret" },
    "a password in .env for the URL of lockstep.json": {
      ".env": "PGPASSWORD=secret",
      ...settings({ url: "postgres://app@localhost:6001/shop" }),
    },
    "Compose with a map": {
      "compose.yaml": compose(
        "image: postgres:17\nports: [6001:5432]\nenvironment: {POSTGRES_USER: app, POSTGRES_PASSWORD: secret, POSTGRES_DB: shop}",
      ),
    },
    "Compose with a list, variables, env_file and an override": {
      ".env": "NAME=shop",
      "db.env": "POSTGRES_PASSWORD=secret",
      "docker-compose.yml": compose(
        "image: postgis/postgis\nenv_file: db.env\nenvironment:\n- POSTGRES_USER=${WHO:-app}\n- POSTGRES_DB=${NAME}${UNSET}",
      ),
      "docker-compose.override.yml": compose("ports:\n- target: 5432\n  published: ${PORT:-6001}"),
    },
    "a development file in docker/, with an anchor": {
      "docker/docker-compose.dev.yml":
        "x: &pg {image: postgres, environment: {POSTGRES_USER: app, POSTGRES_PASSWORD: secret, POSTGRES_DB: shop}}\n" +
        compose("<<: *pg\nports: !override [6001:5432]"),
    },
    "a range of ports, an unset $NAME, and only the first of two spellings": {
      "compose.yaml": compose(
        'image: postgres\nports: ["6000-6001:5431-5432"]\nenvironment: [POSTGRES_USER=app, POSTGRES_PASSWORD=secret$UNSET, POSTGRES_DB=shop]',
      ),
      "compose.yml": compose("environment: [POSTGRES_DB=other]"),
    },
    "!reset and !override, in an override of the other name": {
      "compose.yaml": compose(
        'image: postgres\nports: ["6001:5432"]\nenv_file: old.env\nenvironment: {PGPORT: 1, POSTGRES_USER: app, POSTGRES_DB: shop}',
      ),
      "old.env": "PGPORT=2",
      "new.env": "POSTGRES_PASSWORD=secret",
      "docker-compose.override.yml": compose("env_file: !override [new.env]\nenvironment: {PGPORT: !reset null}"),
    },
    "a URL that names the Compose service": {
      ".env": "DATABASE_URL=postgres://app:secret@db:5432/shop",
      "compose.yaml": compose('image: postgres\nports: ["0.0.0.0:6001:5432/tcp"]'),
    },
    "one database named twice": {
      ".env": `POSTGRES_URL=${URL}`,
      "compose.yaml": compose('image: postgres\nports: ["127.0.0.1:6001:5432"]\nenvironment: {POSTGRES_DB: shop}'),
    },
  };
  for (const [name, files] of Object.entries(SAME_DATABASE)) {
    it(`reads ${name}`, async () => assert.equal(await urlIn(files), URL));
  }

  const OTHER_ENCODINGS = {
    "Windows-1252": Buffer.from(line, "latin1"),
    "UTF-16 without a byte-order mark": Buffer.from(line, "utf16le").swap16(),
    "two encodings": Buffer.concat([Buffer.from("PGPASSWORD=\x80\xe9\n", "latin1"), Buffer.from(line)]),
  };
  for (const [name, bytes] of Object.entries(OTHER_ENCODINGS)) {
    it(`refuses a .env in ${name}, and names it`, async () => {
      assert.match((await problemOf(urlIn({ ".env": bytes }))).message, /\.env .*UTF-8/);
    });
  }

  it("takes Prisma's ?schema= out of the URL", async () => {
    const { database } = await projectIn({ ".env": `DATABASE_URL=${URL}?schema=billing&sslmode=disable` });
    assert.deepEqual([database.url, database.schema], [`${URL}?sslmode=disable`, "billing"]);
  });

  it("hands pg the very password, user and name that were written", async () => {
    for (const password of ["p@ss/w#rd?", "12/34", "100%", "pa$word", "a:b c", "ü€"]) {
      const project = await projectIn({ ".env": `DATABASE_URL='postgres://me%40corp:${password}@[::1]:6001/my db+1'` });
      for (const { database } of [
        project,
        withPassword(await projectIn({}, { url: project.database.url }), password),
      ]) {
        const client = new Client(database.url);
        assert.deepEqual(
          [client.user, client.password, client.host, client.database],
          ["me@corp", password, "::1", "my db+1"],
        );
      }
    }
  });

  it("keeps a password given in a variable of its own as it is", async () => {
    const password = "50%25 @/?x=1";
    const { database } = await projectIn({
      ".env": `POSTGRES_HOST=localhost\nPOSTGRES_DB=shop\nPOSTGRES_PASSWORD='${password}'`,
    });
    assert.equal(new Client(database.url).password, password);
  });

  it("reads a socket's folder in both spellings", async () => {
    for (const url of ["postgres://app@%2Frun%2Fpg:6001/shop", "postgres://app@:6001/shop?host=/run/pg"]) {
      assert.equal(new Client(await urlIn({}, { url })).host, "/run/pg");
    }
  });

  it("reads .pgpass as libpq does, and not if others can read it", async () => {
    const lines = [
      "#localhost:6001:shop:app:comment",
      "localhost:6001:other:app:wrong",
      "localhost:*:*:app:a\\:b\\\\c",
    ];
    process.env.PGPASSFILE = join(folderWith({ pgpass: lines.join("\r\n") }), "pgpass");
    const password = async () => new Client(await urlIn({}, { url: "postgres://app@localhost:6001/shop" })).password;
    chmodSync(process.env.PGPASSFILE, 0o600);
    assert.equal(await password(), "a:b\\c");
    chmodSync(process.env.PGPASSFILE, 0o644);
    assert.equal(await password(), process.platform === "win32" ? "a:b\\c" : null);
  });

  const PROBLEMS = {
    "another kind of database": [
      { ".env": "DATABASE_URL=mysql://app:secret@localhost/shop" },
      /in \.env is a mysql URL/,
    ],
    "a URL that is none": [{ ".env": "DATABASE_URL=app:secret@localhost" }, /not a valid PostgreSQL URL/],
    "a port out of range": [{ ".env": "DATABASE_URL=postgres://app:secret@localhost:70000/shop" }, /port/],
    "several hosts": [{ ".env": "DATABASE_URL=postgres://app:secret@a,b/shop" }, /one valid host/],
    "an unset variable": [
      { ".env": "DATABASE_URL=postgres://app:secret@${HOST}/shop" },
      /\$\{HOST\}, which is not set/,
    ],
    "variables in a ring": [{ ".env": "DATABASE_URL=${A}\nA=${B}\nB=${A}" }, /in terms of itself/],
    "a missing certificate": [{ ".env": `DATABASE_URL=${URL}?sslrootcert=ca.pem` }, /ca\.pem, and there is no such/],
    "MySQL's parts": [{ ".env": "DB_CONNECTION=mysql\nDB_HOST=localhost\nDB_DATABASE=shop" }, /No database was found/],
    "a service with no port": [{ "compose.yaml": compose("image: postgres") }, /publishes no fixed port/],
    "a port that an override resets": [
      {
        "compose.yaml": compose("image: postgres\nports: [6001:5432]"),
        "compose.override.yaml": compose("ports: !reset []"),
      },
      /publishes no fixed port/,
    ],
    "a broken Compose file": [{ "compose.yaml": "services: [\n  POSTGRES_PASSWORD: secret: x" }, /not valid YAML/],
    "an alias without an anchor": [{ "compose.yaml": "services: *none" }, /not valid YAML/],
    "variables that double forty times": [
      {
        ".env": [
          "DATABASE_URL=$V0",
          "V40=x",
          ...Array.from({ length: 40 }, (_, n) => `V${n}=$V${n + 1}$V${n + 1}`),
        ].join("\n"),
      },
      /too long/,
    ],
    "an unknown service": [settings({ composeService: "pg" }), /service named pg/],
  };
  for (const [name, [files, message]] of Object.entries(PROBLEMS)) {
    it(`names the cause and a cure for ${name}, and no password`, async () => {
      const problem = await problemOf(urlIn(files));
      assert.equal(problem.code, "no-database");
      assert.match(problem.message, message);
      assert.ok(problem.cure);
      assert.doesNotMatch(JSON.stringify(problem), /secret/);
    });
  }
});
