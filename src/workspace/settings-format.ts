// What lockstep.json may hold. lockstep.schema.json says the same to editors, and a test keeps the two alike.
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

/** A path alone is short for `{ "path": ... }`. */
function withShorthand(value: unknown): unknown {
  return typeof value === "string" ? { path: value } : value;
}

const Migrations = object({ path: Text, tool: v.optional(Text), table: v.optional(Text) });

const Model = v.pipe(
  v.unknown(),
  v.transform(withShorthand),
  object({
    path: v.optional(Text),
    kind: v.optional(Text),
    command: v.optional(Text),
    inputs: v.optional(Texts),
    migrations: v.optional(v.pipe(v.unknown(), v.transform(withShorthand), Migrations)),
  }),
  v.check(({ path, command }) => (path === undefined) !== (command === undefined), 'needs either "path" or "command"'),
);

const PROJECT_ENTRIES = {
  name: v.optional(Text),
  url: v.optional(Url),
  envFile: v.optional(Text),
  composeService: v.optional(Text),
  schema: v.optional(Text),
  scratchUrl: v.optional(Url),
  protected: v.optional(v.boolean("must be true or false")),
  model: v.optional(Model),
  ignore: v.optional(Texts),
  queries: v.optional(Texts),
};

export const Settings = object({
  $schema: v.optional(Text),
  version: v.optional(v.literal(SETTINGS_VERSION, `must be the number ${SETTINGS_VERSION}`)),
  ...PROJECT_ENTRIES,
  projects: v.optional(
    v.pipe(
      v.array(object({ ...PROJECT_ENTRIES, name: Text }), "must be a list"),
      v.nonEmpty("must not be empty"),
      v.check(
        (projects) => new Set(projects.map(({ name }) => name)).size === projects.length,
        "must each have another name",
      ),
    ),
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
