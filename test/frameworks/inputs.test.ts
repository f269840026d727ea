import { installTools } from "../model/tools";
import { keyedByReads } from "./inputs";
import { knex, sequelize } from "./projects";

const STATEMENTS = `[fs.readFileSync("stamp.txt", "utf8"), "CREATE TABLE " + (process.env.EXTRA_TABLE ?? "plain") + " ()",
  fs.existsSync("flags/on") ? "CREATE TABLE flagged ()" : "SELECT"].join(";")`;

const printedBy = (command) => `String(require("child_process").execSync("${command}"))`;

describe("the cached model of", function () {
  this.timeout(240_000);
  before(installTools);

  describe("Sequelize", () =>
    keyedByReads({
      framework: sequelize,
      model: ".sequelizerc",
      files: {
        ".sequelizerc": 'const place = "steps"; module.exports = { ["migrations" + "-path"]: place };',
        "steps/1-a.js": `exports.up = async (q) => q.sequelize.query((await import("../lib/sql.mjs")).sql);`,
        "lib/sql.mjs": `import fs from "node:fs"; export const sql = ${STATEMENTS};`,
      },
      later: { "steps/2-b.js": 'exports.up = (q) => q.sequelize.query("CREATE TABLE later ()");' },
      starting: (command) => ({ "steps/2-b.js": `exports.up = (q) => q.sequelize.query(${printedBy(command)});` }),
    }));

  describe("Knex", () =>
    keyedByReads({
      framework: knex,
      model: "knexfile.js",
      files: {
        "migrations/2_a.js": `const fs = require("fs"); exports.down = () => {}; exports.up = (knex) => knex.raw(${STATEMENTS});`,
      },
      later: {
        "migrations/3_b.js": 'exports.down = () => {}; exports.up = (knex) => knex.raw("CREATE TABLE later ()");',
      },
      starting: (command) => ({
        "migrations/3_b.js": `exports.down = () => {}; exports.up = (knex) => knex.raw(${printedBy(command)});`,
      }),
    }));
});
