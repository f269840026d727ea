// What migrations are made of. A change keeps its identity when its file is squashed, renumbered or reformatted.
import { namesAfter, type Names } from "./schema";

interface Recipe {
  sql(names: Names, factor: number): string;
  /** The same as a Knex program that reads rows and loops. The replay always runs `sql`. */
  program?(names: Names, factor: number): string;
  /** The field that it makes, or whose values it rewrites. */
  writes?: string;
  /** The field that its effect depends on. No change writes such a field, which keeps the order of a replay plain. */
  reads?: string;
  /** The field that it only gives another name. */
  renames?: string;
  /** It writes no rows. */
  isHarmless?: boolean;
  hasFactor?: boolean;
  deletesBikes?: boolean;
  /** After the project's tool, the old keys would be gone for good, and no row could be judged. */
  needsLockstep?: boolean;
}

export const RECIPES: Record<string, Recipe> = {
  bells: {
    sql: ({ bikes }) => `ALTER TABLE ${bikes} ADD bell text DEFAULT 'brass';`,
    writes: "bell",
    isHarmless: true,
  },
  depots: { sql: () => "CREATE TABLE depots (id serial PRIMARY KEY, street text);", isHarmless: true },
  ride_index: { sql: () => "CREATE INDEX rides_by_bike ON rides (bike_id);", isHarmless: true },
  rename_bikes: { sql: () => "ALTER TABLE bikes RENAME TO cycles;", isHarmless: true },
  rename_price: { sql: ({ bikes }) => `ALTER TABLE ${bikes} RENAME price TO fee;`, renames: "price", isHarmless: true },
  rename_label: {
    sql: ({ bikes }) => `ALTER TABLE ${bikes} RENAME label TO caption;`,
    renames: "label",
    isHarmless: true,
  },
  pence: {
    sql: ({ bikes, price }, factor) => `UPDATE ${bikes} SET ${price} = ${price} * ${factor};`,
    program: ({ bikes, price }, factor) => `
      for (const bike of await knex("${bikes}").whereNotNull("${price}"))
        await knex("${bikes}").where("id", bike.id).update("${price}", bike.${price} * ${factor});`,
    writes: "price",
    hasFactor: true,
  },
  deposit: { sql: ({ bikes, price }) => `UPDATE ${bikes} SET ${price} = ${price} + 2;`, writes: "price" },
  seconds: {
    sql: (_, factor) => `ALTER TABLE rides ALTER length TYPE bigint USING length * ${factor * 0.6};`,
    writes: "length",
    hasFactor: true,
  },
  millivolts: {
    sql: (_, factor) => `UPDATE readings SET charge = charge * ${factor};`,
    writes: "charge",
    hasFactor: true,
  },
  primer: { sql: ({ bikes }) => `UPDATE ${bikes} SET colour = 'grey' WHERE colour IS NULL;`, writes: "colour" },
  handles: {
    sql: ({ bikes, label }) => `ALTER TABLE ${bikes} ADD handle text; UPDATE ${bikes} SET handle = '@' || ${label};`,
    program: ({ bikes, label }) => `
      await knex.schema.alterTable("${bikes}", (table) => table.text("handle"));
      for (const bike of await knex("${bikes}").whereNotNull("${label}"))
        await knex("${bikes}").where("id", bike.id).update("handle", "@" + bike.${label});`,
    reads: "label",
    writes: "handle",
  },
  pins: {
    sql: ({ bikes }) => `ALTER TABLE ${bikes} ADD pin text; UPDATE ${bikes} SET pin = md5(random()::text);`,
    program: ({ bikes }) => `
      await knex.schema.alterTable("${bikes}", (table) => table.text("pin"));
      for (const id of await knex("${bikes}").pluck("id"))
        await knex("${bikes}").where("id", id).update("pin", require("node:crypto").randomUUID());`,
    writes: "pin",
  },
  scrap: {
    sql: ({ bikes }) => `DELETE FROM ${bikes} WHERE wear > 900;`,
    program: ({ bikes }) => `
      for (const bike of await knex("${bikes}"))
        if (bike.wear > 900) await knex("${bikes}").where("id", bike.id).delete();`,
    reads: "wear",
    deletesBikes: true,
  },
  insurance: {
    sql: ({ bikes }) =>
      `CREATE TABLE policies (id serial PRIMARY KEY, bike_id int NOT NULL REFERENCES ${bikes} ON DELETE CASCADE, cover text); ` +
      `INSERT INTO policies (bike_id, cover) SELECT id, 'theft' FROM ${bikes} ORDER BY tag DESC;`,
    writes: "cover",
  },
  makers: {
    sql: ({ bikes }) =>
      `${makersTable(bikes)} INSERT INTO makers (name) SELECT DISTINCT maker FROM ${bikes} WHERE maker IS NOT NULL ORDER BY 1; ` +
      `UPDATE ${bikes} SET maker_id = makers.id FROM makers WHERE name = maker; ALTER TABLE ${bikes} DROP maker;`,
    program: ({ bikes }) => `
      await knex.raw("${makersTable(bikes)}");
      for (const { maker } of await knex("${bikes}").distinct("maker").whereNotNull("maker").orderBy("maker")) {
        const [{ id }] = await knex("makers").insert({ name: maker }, ["id"]);
        await knex("${bikes}").where({ maker }).update("maker_id", id);
      }
      await knex.schema.alterTable("${bikes}", (table) => table.dropColumn("maker"));`,
    writes: "maker",
  },
  dock_uuids: {
    sql: ({ bikes }) =>
      `ALTER TABLE docks ADD uuid uuid NOT NULL DEFAULT gen_random_uuid(); ALTER TABLE ${bikes} ADD dock_uuid uuid; ` +
      `UPDATE ${bikes} SET dock_uuid = docks.uuid FROM docks WHERE docks.id = dock_id; ` +
      `ALTER TABLE ${bikes} DROP dock_id; ALTER TABLE docks DROP id; ALTER TABLE docks ADD PRIMARY KEY (uuid); ` +
      `ALTER TABLE ${bikes} ADD FOREIGN KEY (dock_uuid) REFERENCES docks;`,
    writes: "dock",
    needsLockstep: true,
  },
};

function makersTable(bikes: string): string {
  return (
    "CREATE TABLE makers (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, name text NOT NULL UNIQUE); " +
    `ALTER TABLE ${bikes} ADD maker_id int REFERENCES makers;`
  );
}

export const WRONG_FACTOR = 10;
export const RIGHT_FACTOR = 100;

/** A recipe as its author wrote it down, in the names of that day. */
export interface Change extends Omit<Recipe, "sql" | "program"> {
  /** Differs from the title where there is a factor: a corrected change is another change. */
  id: string;
  title: string;
  factor: number;
  sql: string;
  program?: string;
}

export const namesOf = (changes: Change[]): Names => namesAfter(changes.map(({ title }) => title));
export const idsOf = (changes: Change[]): string[] => changes.map(({ id }) => id);

export function writeChange(title: string, earlier: Change[], factor = WRONG_FACTOR): Change {
  const recipe = RECIPES[title];
  const names = namesOf(earlier);
  const id = recipe.hasFactor ? `${title}*${factor}` : title;
  return { ...recipe, id, title, factor, sql: recipe.sql(names, factor), program: recipe.program?.(names, factor) };
}

/** Whether each comes once, and finds the names that it was written for. */
export function canRun(changes: Change[]): boolean {
  return changes.every(({ title, factor, sql }, at) => {
    const earlier = changes.slice(0, at);
    return !namesOf(earlier).has(title) && writeChange(title, earlier, factor).sql === sql;
  });
}
