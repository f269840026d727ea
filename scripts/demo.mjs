// The demo: a small shop whose branches each have their own migrations, and a database that matches feature/a.
import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import pg from "pg";

const MIGRATIONS = {
  main: {
    "20260105090000_shop": `CREATE TABLE customers (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  name text NOT NULL,
  email text NOT NULL UNIQUE
);

CREATE TABLE products (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  title text NOT NULL,
  price numeric(8, 2) NOT NULL
);

CREATE TABLE orders (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  customer_id bigint NOT NULL REFERENCES customers,
  product_id bigint NOT NULL REFERENCES products,
  placed_at timestamptz NOT NULL DEFAULT now()
);`,
  },
  "feature/a": {
    "20260202100000_loyalty": `ALTER TABLE customers ADD loyalty_points integer;

CREATE TABLE reviews (
  product_id bigint NOT NULL,
  stars integer NOT NULL,
  body text
);`,
  },
  "feature/b": {
    "20260203110000_slugs": `ALTER TABLE products ADD slug text;
UPDATE products SET slug = lower(replace(title, ' ', '-'));
ALTER TABLE products ALTER slug SET NOT NULL;`,
  },
};

const ROWS = `
  INSERT INTO customers (name, email, loyalty_points)
    SELECT 'Customer ' || n, 'customer' || n || '@example.com', n * 7 % 500 FROM generate_series(1, 1204) n;
  INSERT INTO products (title, price) SELECT 'Product ' || n, 4.99 + n FROM generate_series(1, 48) n;
  INSERT INTO orders (customer_id, product_id) SELECT 1 + n % 1204, 1 + n % 48 FROM generate_series(1, 3000) n;
  INSERT INTO reviews SELECT n, 1 + n % 5, 'Review ' || n FROM generate_series(1, 37) n;`;

const README = `# Try Lockstep

The database matches \`feature/a\`, which has product reviews and loyalty points, with rows in both.

1. Check out \`feature/b\`: click the branch in the status bar, or run \`git switch feature/b\` in any terminal.
2. Click the number of changes in the status bar, then **Apply**.
3. Click **Show shelf**. The reviews and the points are on it.
4. Check out \`feature/a\` and apply again. They are back.

\`feature/b\` has a migration that gives each product a slug. Its backfill really runs, each time that you come back:

1. On \`feature/b\`, apply, and edit a value: \`UPDATE products SET slug = 'bestseller' WHERE id = 1\`.
2. Check out \`main\`, apply, and add a row: \`INSERT INTO products (title, price) VALUES ('Tea Pot', 12)\`.
3. Check out \`feature/b\` and apply. The first product has your slug, and the new one has \`tea-pot\`.

The database's URL is in \`.env\`, for psql or any other client.

Also try:

- On \`feature/b\`, open \`queries/best-customers.sql\`. The column that the branch lacks is underlined.
- Edit the branch's file in \`db/migrations\` and save. It is taken back and run again.
- Run **Lockstep: Undo last sync** from the command palette.
`;

/** Makes the repository in `folder`, and its database on `server`. Returns the database's URL. */
export async function createDemo(folder, server) {
  const url = server.url("shop");
  await run(server.url(), "CREATE DATABASE shop");
  await run(url, "CREATE TABLE schema_migrations (version varchar PRIMARY KEY)");
  for (const [name, sql] of Object.entries({ ...MIGRATIONS.main, ...MIGRATIONS["feature/a"] }))
    await run(url, `${sql} INSERT INTO schema_migrations VALUES ('${parseInt(name)}')`);
  await run(url, ROWS);

  function write(path, text) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text);
  }
  const identity = [
    "user.name=Lockstep demo",
    "user.email=demo@example.com",
    "commit.gpgsign=false",
    "core.hooksPath=",
  ];
  const git = (...args) =>
    execFileSync("git", [...identity.flatMap((setting) => ["-c", setting]), ...args], { cwd: folder, stdio: "pipe" });

  write("README.md", README);
  write(".env", `DATABASE_URL=${url}\n`);
  write(".gitignore", ".env\n");
  write("lockstep.json", `${JSON.stringify({ model: "db/migrations", queries: ["queries/*.sql"] }, null, 2)}\n`);
  write("queries/best-customers.sql", "SELECT name, loyalty_points\nFROM customers\nORDER BY 2 DESC\nLIMIT $1;\n");
  git("init", "--initial-branch=main");
  for (const [branch, migrations] of Object.entries(MIGRATIONS)) {
    if (branch !== "main") git("switch", "--create", branch, "main");
    for (const [name, sql] of Object.entries(migrations))
      write(`db/migrations/${name}.sql`, `-- migrate:up\n${sql}\n\n-- migrate:down\n`);
    git("add", ".");
    git("commit", "--message", `Write the migrations of ${branch}`);
  }
  git("switch", "feature/a");
  return url;
}

async function run(url, sql) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    await client.query(sql);
  } finally {
    await client.end();
  }
}
