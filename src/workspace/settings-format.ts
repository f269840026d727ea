// What lockstep.json may hold. `npm run schema` writes lockstep.schema.json from this, for editors.
import * as v from "valibot";
import { parseConnectionString } from "./connection-string";

export const SETTINGS_FILE = "lockstep.json";
export const SETTINGS_VERSION = 1;

const Text = v.pipe(v.string("must be a string"), v.trim(), v.nonEmpty("must not be empty"));
const Texts = v.array(Text, "must be a list of strings");
const Url = v.pipe(
  Text,
  v.check(
    (url) => !holdsPassword(url),
    "holds a password, and this file is meant to be committed. Keep the password in .env and write ${NAME} in its place, or use PGPASSWORD or .pgpass",
  ),
);

/** The message of an object's own issues is put together by the reader, from the keys that it has. */
function object<Entries extends v.ObjectEntries>(entries: Entries): v.StrictObjectSchema<Entries, string> {
  return v.strictObject(entries, Object.keys(entries).join(", "));
}

/** A setting that may be left out, with what an editor shows of it. */
function optional<Schema extends v.GenericSchema>(
  schema: Schema,
  description: string,
  more: Record<string, unknown> = {},
): v.OptionalSchema<v.GenericSchema<v.InferInput<Schema>, v.InferOutput<Schema>>, undefined> {
  return v.optional(v.pipe(schema, v.metadata({ description, ...more })));
}

/** A path alone is short for `{ "path": ... }`. */
function withShorthand<Output>(schema: v.GenericSchema<unknown, Output>): v.GenericSchema<unknown, Output> {
  const inFull = v.transform((value: unknown): unknown => (typeof value === "string" ? { path: value } : value));
  return v.pipe(v.unknown(), inFull, schema, v.metadata({ mayBePath: true }));
}

const Migrations = object({
  path: v.pipe(Text, v.description("The folder of the migrations.")),
  tool: optional(Text, "The migration tool, where it cannot be told from the files."),
  table: optional(Text, "The history table, where it is not the tool's usual one."),
});

const Model = v.pipe(
  object({
    path: optional(Text, "A file or folder, from this file's folder."),
    kind: optional(Text, "The kind of model, where it cannot be told from the path.", {
      examples: ["sql", "prisma", "drizzle", "typeorm", "knex", "dbmate", "flyway", "goose", "numbered"],
    }),
    command: optional(
      Text,
      "A shell command that prints DDL or fills the scratch database. It runs only once you have approved it.",
    ),
    inputs: optional(Texts, "Globs of the files that the command depends on."),
    migrations: optional(
      withShorthand(Migrations),
      "The migrations that go with an ORM model, a dump or a command: a folder, or an object.",
    ),
  }),
  v.check(({ path, command }) => (path === undefined) !== (command === undefined), 'needs either "path" or "command"'),
  v.metadata({ oneOf: [{ required: ["path"] }, { required: ["command"] }] }),
);

export const SNAPSHOT_DEFAULTS = { automatic: true, tableMegabytes: 32, totalMegabytes: 1024 };

const Megabytes = v.pipe(v.number("must be a number"), v.minValue(0, "must not be negative"));
const Snapshots = object({
  automatic: optional(v.boolean("must be true or false"), "Whether Lockstep takes snapshots by itself.", {
    default: SNAPSHOT_DEFAULTS.automatic,
  }),
  tableMegabytes: optional(Megabytes, "A larger table is left out of automatic snapshots.", {
    default: SNAPSHOT_DEFAULTS.tableMegabytes,
  }),
  totalMegabytes: optional(Megabytes, "The room for this database's automatic snapshots.", {
    default: SNAPSHOT_DEFAULTS.totalMegabytes,
  }),
});

const Name = v.pipe(Text, v.description("The project's name, for --project and the editor."));

const PROJECT_ENTRIES = {
  name: v.optional(Name),
  url: optional(Url, "The database, without a password. ${NAME} is read from the environment or .env.", {
    examples: ["${DATABASE_URL}", "postgres://app@localhost:5432/app"],
  }),
  envFile: optional(Text, "The file to read variables from, in place of .env and its variants."),
  composeService: optional(Text, "The PostgreSQL service of the Compose file to use, where there is no url."),
  schema: optional(Text, "The schema that the model's unqualified names belong to, as with Prisma's ?schema=."),
  scratchUrl: optional(Url, "Another server of the same major version, for scratch databases. Without a password."),
  protected: optional(
    v.boolean("must be true or false"),
    'Never write to this database. It stays protected until you run "lockstep unprotect".',
  ),
  model: optional(withShorthand(Model), "What the database should look like: a file or folder, or an object."),
  ignore: optional(Texts, "What is never compared: KIND:GLOB, or a GLOB over qualified names.", {
    examples: [["schema:audit", "table:public.events_*", "trigger:*"]],
  }),
  queries: optional(Texts, "Globs of the query files that the editor checks against the model.", {
    default: ["**/queries/**/*.sql"],
  }),
  snapshots: optional(Snapshots, "Automatic snapshots."),
};

export const Settings = object({
  $schema: v.optional(Text),
  version: optional(
    v.literal(SETTINGS_VERSION, `must be the number ${SETTINGS_VERSION}`),
    "The version of this file's format.",
  ),
  ...PROJECT_ENTRIES,
  projects: optional(
    v.pipe(
      v.array(object({ ...PROJECT_ENTRIES, name: Name }), "must be a list"),
      v.nonEmpty("must not be empty"),
      v.check(
        (projects) => new Set(projects.map(({ name }) => name)).size === projects.length,
        "must each have another name",
      ),
    ),
    "Several databases in one folder. Each takes the settings above as its defaults.",
  ),
});

export type Settings = v.InferOutput<typeof Settings>;
export type ProjectSettings = Omit<Settings, "$schema" | "version" | "projects">;

function holdsPassword(url: string): boolean {
  // A digit can stand for a variable in every part of a URL, the port included.
  const marker = "00000";
  const withDefaults = url.replace(/\$\{\w+:?-([^{}]+)\}/g, "$1");
  const password = parseConnectionString(
    withDefaults.replace(/\$\{[^}]*\}|(?<=[:=/@])\$[A-Z_][A-Z\d_]*\b/g, marker),
  )?.password;
  return password !== undefined && password !== marker;
}
