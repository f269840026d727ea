// Each story runs once with plain names, while the SQL that touches its tables is overheard. Then it runs with the words
// of that SQL as names: every table has a column for each word, and a seed picks those of the tables and the main columns.
import assert from "node:assert/strict";
import { mock } from "node:test";
import { Client } from "pg";
import { undo } from "../../src/sync/undo";
import { randomFrom, seeds } from "../engine/random-schema";
import { closeWorkspaces, workspace } from "../engine/support";
import { dbmateFiles, repository } from "../migrations/support";

const ROLES = ["parent", "child", "log", "own", "key", "ref", "label", "amount", "added"] as const;
const PLAIN = Object.fromEntries(ROLES.map((role) => [role, `plain_${role}`]));
const SYSTEM_COLUMNS = ["tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"];
/** PL/pgSQL reserves these, and SQL does not. */
const OF_PLPGSQL = ["begin", "by", "declare", "execute", "foreach", "if", "loop", "strict", "while"];

/** `n` has the quoted name for each role, and `n.more` the columns that every table has besides. */
const STORIES = {
  async "schemas that move rows"(n, see) {
    const schema = ({ label = `${n.label} text,`, amount = "text", rule = "", ref = "", log = `${n.amount} int,` }) => `
      CREATE TABLE ${n.parent} (${n.key} int PRIMARY KEY, ${label} ${n.more} ${n.amount} ${amount} ${rule});
      CREATE TABLE ${n.child} (${n.key} serial PRIMARY KEY, ${n.more} ${n.ref} int ${ref} REFERENCES ${n.parent} ON DELETE SET NULL);
      CREATE TABLE ${n.log} (${log} ${n.more} ${n.label} text);`;
    const space = await workspace(`${schema({})}
      INSERT INTO ${n.parent} (${n.key}, ${n.label}, ${n.amount}) VALUES (1, 'a', '1'), (2, 'a', '02'), (3, NULL, 'x');
      INSERT INTO ${n.child} (${n.ref}) VALUES (1), (2), (3), (1);
      INSERT INTO ${n.log} (${n.amount}, ${n.label}) VALUES (1, 'a'), (2, 'a')`);
    const go = async (changes, choices = {}) => {
      const { conflicts } = await space.model(schema(changes)).review(choices);
      await space.sync(schema(changes), { conflicts: "shelve", ...choices });
      await see(space, [conflicts.map(({ rows }) => rows), (await space.shelf()).map(({ rows }) => rows).sort()]);
    };
    await go({ label: `${n.label} text UNIQUE,` });
    await go({ label: "", amount: "int", log: "" });
    await go({ amount: "int NOT NULL", rule: `CHECK (${n.amount} > 1)`, ref: "NOT NULL" });
    await undo(space.project, {}, {});
    await see(space);
    await go({});
  },

  async "migrations that change rows"(n, see) {
    const main = {
      "1_start": `CREATE TABLE ${n.parent} (${n.key} int PRIMARY KEY, ${n.more} ${n.label} text, ${n.amount} int);
        CREATE TABLE ${n.log} (${n.more} ${n.label} text, ${n.amount} int);`,
    };
    const work = `INSERT INTO ${n.log} (${n.label}) VALUES ('new'), ('new');
      INSERT INTO ${n.parent} (${n.key}) VALUES (9); DELETE FROM ${n.parent} WHERE ${n.key} = 3;
      UPDATE ${n.parent} SET ${n.amount} = ${n.amount} * 10;
      ALTER TABLE ${n.parent} ADD ${n.added} text; UPDATE ${n.parent} SET ${n.added} = upper(${n.label});
      ALTER TABLE ${n.log} DROP ${n.amount};
      CREATE TABLE ${n.child} (${n.key} serial PRIMARY KEY, ${n.more} ${n.ref} int REFERENCES ${n.parent});
      INSERT INTO ${n.child} (${n.ref}) VALUES (9);`;
    const branch = { ...main, "2_work": work };
    const repo = (await repository()).branch("main", dbmateFiles(main));
    const go = async (name) => {
      await repo.visit(name, { conflicts: "shelve" });
      await see(repo);
    };
    await repo.visit("main");
    await repo.query(`INSERT INTO ${n.parent} (${n.key}, ${n.label}, ${n.amount}) VALUES (1, 'a', 1), (2, 'b', 2), (3, 'c', 3);
      INSERT INTO ${n.log} (${n.label}, ${n.amount}) VALUES ('new', 1)`);
    repo.branch("work", dbmateFiles(branch));
    await go("work");
    await repo.query(`INSERT INTO ${n.child} (${n.ref}) VALUES (1), (2); UPDATE ${n.parent} SET ${n.added} = 'mine'`);
    await go("main");
    await repo.query(`DELETE FROM ${n.parent} WHERE ${n.key} = 2`);
    await go("work");
    // The project's tool runs this one, so that a merge has to keep it off the old rows.
    const more = `CREATE TABLE ${n.own} (${n.key} int); UPDATE ${n.parent} SET ${n.amount} = ${n.amount} + 1;`;
    repo.branch("more", dbmateFiles({ ...branch, "3_more": more }));
    await repo.query(`${more} INSERT INTO schema_migrations VALUES ('3')`);
    await go("work");
    await repo.query(`INSERT INTO ${n.parent} (${n.key}, ${n.amount}) VALUES (20, 5)`);
    await go("more");
  },
};

/** Gives the rows after each step by role, the statements that were sent, and the codes of the errors in names. */
async function play(story, names, others) {
  const quoted = Object.fromEntries(Object.entries(names).map(([role, name]) => [role, `"${name}"`]));
  const seen = [];
  async function see(space, more = []) {
    seen.push(more);
    for (const table of [names.parent, names.child, names.log]) {
      if (!(await space.value(`SELECT to_regclass('public."${table}"')`))) continue;
      const rows = await space.query(`SELECT * FROM public."${table}"`);
      seen.push(rows.map((row) => JSON.stringify(ROLES.map((role) => row[names[role]]))).sort());
    }
  }
  const send = Client.prototype.query;
  const sent = [];
  const faults = [];
  const spy = mock.method(Client.prototype, "query", function (query, ...rest) {
    sent.push(query.text ?? String(query));
    const result = send.call(this, query, ...rest);
    result?.catch?.(({ code }) => /^42(601|70[23]|712|P0[19])/.test(code) && faults.push(code));
    return result;
  });
  try {
    await story({ ...quoted, more: others.map((name) => `"${name}" text,`).join(" ") }, see);
  } finally {
    spy.mock.restore();
  }
  return { seen, sent, faults };
}

for (const [title, story] of Object.entries(STORIES)) {
  describe(`${title}, with the names that Lockstep's own SQL uses`, () => {
    afterEach(closeWorkspaces);
    let plain;
    let words;
    before(async () => {
      plain = await play(story, PLAIN, []);
      const ofRows = plain.sent.filter((sql) => /(FROM|JOIN|INTO|UPDATE|USING|ONLY|ON) public\.plain_/.test(sql));
      const all = new Set([...ofRows.join(" ").match(/\b[a-z_][a-z_0-9]*\b/g), ...OF_PLPGSQL, "new", "old"]);
      words = [...all].filter((word) => !word.startsWith("plain_") && !SYSTEM_COLUMNS.includes(word)).sort();
      assert.ok(words.includes("t") && words.includes("relation"));
    });

    for (const seed of seeds(1)) {
      it(`seed ${seed}: the rows are the same`, async () => {
        const random = randomFrom(seed);
        const others = [...words];
        const take = (isFit) => others.splice(others.indexOf(random.pick(others.filter(isFit))), 1)[0];
        // Short words are the aliases. A table of the catalog would hide the user's from the story's own SQL.
        const isTable = (word) => word.length <= 6 && !/^pg_/.test(word);
        const names = Object.fromEntries(ROLES.map((role, at) => [role, take(at < 4 ? isTable : Boolean)]));
        const { seen, faults } = await play(story, names, [...others, names.parent, names.child, names.log, names.own]);
        assert.deepEqual([seen, faults], [plain.seen, plain.faults], JSON.stringify(names));
      });
    }
  });
}
