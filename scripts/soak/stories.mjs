// What the soak goes round. In each story the first branch has a place for all that the writer writes.
import { ensureTools } from "../toolbox.mjs";

const items = (columns) => `CREATE TABLE items (id int PRIMARY KEY, ${columns});`;
const NOTES = "CREATE TABLE notes (item int PRIMARY KEY REFERENCES items);";

const schema = (sql, shape) => ({ files: { "schema.sql": sql }, shape });
const dbmate = (sql) => `-- migrate:up\n${sql}\n-- migrate:down\n`;
const knex = (code) => `exports.up = async (knex) => { ${code} };\nexports.down = async () => {};`;

const FIRST = { "db/migrations/1_items.sql": dbmate(items("price int")) };
const KNEX = {
  "package.json": "{}",
  "knexfile.js": `module.exports = { client: "pg", connection: process.env.DATABASE_URL };`,
  "migrations/1_items.js": knex(`await knex.raw("${items("price int")}");`),
};

/** A branch's `shape` is its columns, and `history` the number of rows in the story's history table. */
export const STORIES = [
  {
    name: "a schema file",
    share: 0.45,
    // A column leaves by its key, a type changes in place, a table is reloaded, and another is dropped and restored.
    branches: [
      schema(items("price numeric, nick text, tag text") + NOTES, "id item nick price:numeric tag"),
      schema(items("price numeric, tag text") + NOTES, "id item price:numeric tag"),
      schema(items("price int, tag text NOT NULL DEFAULT 'none'"), "id price tag"),
    ],
  },
  {
    name: "migrations, run and taken back",
    share: 0.45,
    historyTable: "schema_migrations",
    branches: [
      {
        files: {
          ...FIRST,
          "db/migrations/2_nick.sql": dbmate(
            `ALTER TABLE items ADD nick text; UPDATE items SET nick = 'filled'; ${NOTES}`,
          ),
        },
        shape: "id item nick price",
        history: 2,
      },
      {
        files: {
          ...FIRST,
          "db/migrations/3_cents.sql": dbmate("UPDATE items SET price = price + 100; ALTER TABLE items ADD unit text;"),
        },
        shape: "id price unit",
        history: 2,
      },
      { files: FIRST, shape: "id price", history: 1 },
    ],
  },
  {
    name: "Knex through the relay",
    share: 0.1,
    historyTable: "knex_migrations",
    tools: () => ensureTools("soak", { knex: "3.3.0", pg: "8.23.1" }),
    branches: [
      {
        files: {
          ...KNEX,
          "migrations/2_nick.js": knex(`await knex.raw("ALTER TABLE items ADD nick text; ${NOTES}");
            for (const { id } of await knex("items").orderBy("id").limit(5)) await knex("items").where({ id }).update({ nick: "filled" });`),
        },
        shape: "id item nick price",
        history: 2,
      },
      { files: KNEX, shape: "id price", history: 1 },
    ],
  },
];
