import { withDatabase } from "../../src/project/database";
import { readLog } from "../../src/store/log";
import { Workspace, workspace } from "../engine/support";
import { query, sharedServer } from "../support/postgres";

export const PLAIN = "CREATE TABLE boats (id int PRIMARY KEY);";
export const NAMED = "CREATE TABLE boats (id int PRIMARY KEY, name text);";

/** A database whose `boats.name` is on the shelf. */
export async function shelved() {
  const space = await workspace(`${NAMED} INSERT INTO boats VALUES (1, 'Petrel'), (2, 'Skua')`);
  await space.sync(PLAIN);
  return space;
}

export const namesIn = async (space) => (await space.rows("SELECT name FROM boats ORDER BY id")).flat();
export const logOf = ({ project }) => withDatabase(project, {}, "read", ({ session }) => readLog(session));
export const nameOf = ({ url }) => new URL(url).pathname.slice(1);
export const onServer = async (sql) => query((await sharedServer()).url(), sql);

let copies = 0;
export async function copyOf(space) {
  const name = `${nameOf(space)}_copy_${++copies}`;
  await onServer(`CREATE DATABASE ${name} TEMPLATE ${nameOf(space)}`);
  return new Workspace((await sharedServer()).url(name));
}
