// An ORM's model may use a type or a function that it has no way to create. These provide them to the scratch database.
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { ident, qualified } from "../../postgres/quote";
import { isDatabaseError } from "../../postgres/session";
import type { Project } from "../../protocol/project";
import { filesBelow } from "../files";
import { NOT_BORROWED } from "../load/extensions";
import type { Loader } from "../loader";
import { parsed } from "../sql/parse";
import { parseScript } from "../sql/script";
import type { Script, Statement } from "../sql/statement";
import { subjectOf } from "../sql/subject";
import { readSqlText } from "../sql/text";
import { namesIn } from "../sql/tokens";
import { tagOf } from "../sql/tree";

/** How the use of a common extension shows in generated SQL, where every name of the user's is quoted. */
const SIGNS: Readonly<Record<string, RegExp>> = {
  citext: /" "?citext\b/i,
  hstore: /" "?hstore\b/i,
  ltree: /" "?ltree\b/i,
  vector: /" "?(vector|halfvec|sparsevec)\b/i,
  postgis: /" "?(geometry|geography)\b/i,
  pg_trgm: /\b(gin|gist)_trgm_ops\b/i,
  "uuid-ossp": /\buuid_generate_v\w+\(/i,
  pgcrypto: /\b(gen_random_bytes|gen_salt|crypt|digest)\(/i,
};

/** Installs the live database's extensions, which are then not compared, and the others that `sql` plainly needs. */
export async function provideExtensions(loader: Loader, sql = ""): Promise<void> {
  const isDeclared = (name: string): boolean => sql.includes(`CREATE EXTENSION IF NOT EXISTS "${name}"`);
  const borrowed = Object.entries(loader.liveExtensions).filter(([name]) => !isDeclared(name));
  const needed = Object.keys(SIGNS).filter((name) => SIGNS[name]?.test(sql) && !isDeclared(name));
  for (const [name, schema] of borrowed) {
    loader.ignore.push(`extension:${ident(name)}`);
    if (NOT_BORROWED.test(name)) continue;
    const create = schema === "pg_catalog" ? "" : `CREATE SCHEMA IF NOT EXISTS ${ident(schema)};`;
    await tryToRun(loader, `${create} CREATE EXTENSION IF NOT EXISTS ${ident(name)} SCHEMA ${ident(schema)} CASCADE`);
  }
  for (const [, schema] of sql.matchAll(/^CREATE EXTENSION .* WITH SCHEMA ("[^"]+")/gm))
    await tryToRun(loader, `CREATE SCHEMA IF NOT EXISTS ${schema}`);
  for (const name of needed) await tryToRun(loader, `CREATE EXTENSION IF NOT EXISTS ${ident(name)}`);
}

/** If the model does need what could not be installed, its own statement fails and says so. */
async function tryToRun({ session }: Loader, sql: string): Promise<void> {
  try {
    await session.run(sql);
  } catch (error) {
    if (!isDatabaseError(error)) throw error;
  }
}

/** The last definition, in the project's migrations, of each function, domain and sequence that `sql` names. */
export async function definitionsFromMigrations(
  loader: Loader,
  { model, root }: Project,
  sql: string,
): Promise<Script[]> {
  const folder = model.migrations?.path;
  if (!folder || !existsSync(folder)) return [];
  const files = filesBelow(folder, /(?<!down)\.sql$/);
  loader.dependOn([folder, ...files.map(dirname), ...files]);
  const used = namesIn(sql);
  const definitions = new Map<string, Statement>();
  for (const file of files) {
    const text = await readSqlText(file);
    if (!/\bCREATE\s+(OR\s+REPLACE\s+)?(FUNCTION|DOMAIN|SEQUENCE)\b/i.test(text)) continue;
    for (const statement of (await parseScript({ text, file }, root)).statements) {
      const name = subjectOf(statement.tree)?.parts.at(-1) ?? "";
      const isWanted = /^Create(Function|Domain|Seq)Stmt$/.test(tagOf(statement.tree)) && used.has(name);
      if (isWanted && !new RegExp(`CREATE SEQUENCE \\S*"${name.replace(/\W/g, "\\$&")}"`).test(sql))
        definitions.set(name, statement);
    }
  }
  const [first] = definitions.values();
  if (!first) return [];
  const unchecked = parsed({ ...first, text: "SET check_function_bodies = off" });
  return [{ statements: [unchecked, ...definitions.values()], notes: [], files: [] }];
}

/** A model speaks only for the schemas that it has tables in. Every database has `public`, and extensions bring others. */
export async function leaveUnusedSchemas(loader: Loader): Promise<void> {
  const unused = await loader.session.rows<{ name: string }>(
    `SELECT nspname AS name FROM pg_catalog.pg_namespace n WHERE nspname = ANY ($1) AND NOT EXISTS (
       SELECT FROM pg_catalog.pg_class c WHERE relnamespace = n.oid AND relkind IN ('r', 'p') AND NOT EXISTS (
         SELECT FROM pg_catalog.pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e'))`,
    [["public", ...Object.values(loader.liveExtensions).filter((schema) => schema !== "pg_catalog")]],
  );
  const kinds = ["table", "view", "materialized-view", "sequence", "enum"];
  loader.inexpressible.push(...unused.flatMap(({ name }) => kinds.map((kind) => `${kind}:${qualified(name)}.*`)));
}
