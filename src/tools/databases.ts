// The two ways in which tools' settings name a database.
import { portablePath } from "../paths";
import { Unknown } from "../unknown";
import type { NamedDatabase } from "../workspace/connection";
import type { ProjectFiles } from "./configuration";
import type { Values } from "./formats";

const ANOTHER_ENGINE = /^(?!.*(pg|postg|cockroach))[\w-]+$/;

/** One file's settings. */
export interface Settings {
  readonly project: ProjectFiles;
  readonly file: string;
  /** With its variables as lockstep.json writes them. */
  written(key: string): string | undefined | Unknown;
}

interface Keys {
  /** Every key begins with it. */
  readonly prefix?: string;
  /** Those that may hold a URL. */
  readonly urls: readonly string[];
  /** The one that says which engine it is. */
  readonly engine?: string;
}

/** By a URL, or else in parts. What is computed is unknown, and is not left to a default. */
export function databasesAt(settings: Settings, { prefix = "", urls, engine }: Keys): (NamedDatabase | Unknown)[] {
  const origin = portablePath(settings.project.root, settings.file);
  const value = (...keys: string[]): string | undefined | Unknown =>
    keys.map((key) => settings.written(prefix + key)).find((text) => text !== undefined);
  const kind = engine && value(engine);
  if (typeof kind === "string" && ANOTHER_ENGINE.test(kind)) return [];
  const whole = urls.flatMap((key) => value(key) || []).map((url) => (url instanceof Unknown ? url : { url, origin }));
  const host = value("host");
  const dbname = value("database");
  if (!host && !dbname) return whole;
  const parts = knownParts({
    // These drivers take no socket unless they are told to.
    host: host ?? "${PGHOST:-localhost}",
    port: value("port"),
    dbname,
    user: value("user", "username"),
    password: value("password"),
  });
  return [...whole, parts instanceof Unknown ? parts : { url: "postgres://", parts, origin }];
}

/** The text at `key`. It is computed if it has none, and it or a key around it is there all the same. */
export function writtenIn(
  project: ProjectFiles,
  file: string,
  values: Values,
  key: string,
): string | undefined | Unknown {
  const around = key.split(".").map((_, at, names) => names.slice(0, at).join("."));
  const isComputed = [...around, key].some((each) => each in values && values[each] === undefined);
  return values[key] ?? (isComputed ? project.computed(key, file) : undefined);
}

/** As `databasesAt`, for flat keys. */
export function databasesIn(
  project: ProjectFiles,
  file: string,
  values: Values,
  keys: Keys,
): (NamedDatabase | Unknown)[] {
  return databasesAt({ project, file, written: (key) => writtenIn(project, file, values, key) }, keys);
}

/** The parts of a database, unless one of them is unknown. */
export function knownParts(parts: Readonly<Record<string, string | undefined | Unknown>>): Values | Unknown {
  const known: Record<string, string | undefined> = {};
  for (const [name, value] of Object.entries(parts)) {
    if (value instanceof Unknown) return value;
    known[name] = value;
  }
  return known;
}
