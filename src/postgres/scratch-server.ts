import { UserError } from "../errors";
import type { DatabaseSettings } from "../protocol/project";
import { ident, literal } from "./quote";
import { describeAddress, withSession, type Address, type Session } from "./session";

/** All that a scratch database takes over from the live one and from its server. A built model depends on each. */
export interface ScratchFacts {
  readonly version: string;
  readonly user: string;
  readonly isSuperuser: boolean;
  readonly roles: readonly string[];
  readonly extensions: readonly string[];
  /** The clauses of CREATE DATABASE for encoding and locale. */
  readonly locale: string;
  readonly settings: Readonly<Record<string, string>>;
  /** The schema that the live database's sessions create unqualified names in. */
  readonly homeSchema: string;
}

export interface ScratchServer {
  /** A database that exists there, from which to create others. Nothing in it is changed. */
  readonly address: Address;
  readonly liveDatabase: string;
  /** The schema of each extension in the live database. */
  readonly liveExtensions: Readonly<Record<string, string>>;
  readonly liveSchemas: readonly string[];
  readonly facts: ScratchFacts;
}

type ServerFacts = Pick<ScratchFacts, "version" | "user" | "isSuperuser" | "roles" | "extensions">;

const SERVER_FACTS = `
  SELECT pg_catalog.version() AS version, current_user AS user,
    pg_catalog.current_setting('is_superuser')::boolean AS "isSuperuser",
    ARRAY(SELECT rolname::text FROM pg_catalog.pg_roles ORDER BY 1) AS roles,
    ARRAY(SELECT pg_catalog.concat(name, ' ', default_version) FROM pg_catalog.pg_available_extensions() ORDER BY 1)
      AS extensions`;

interface LiveFacts {
  /** As JSON, because the locale's columns differ from version to version. */
  readonly database: Readonly<Record<string, string | null>>;
  readonly encoding: string;
  readonly settings: Readonly<Record<string, string>>;
  readonly schemas: readonly string[];
  readonly extensions: Readonly<Record<string, string>> | null;
}

// The date settings decide what a default such as '01/02/2024 12:00' means. `reset_val` is what a new session gets.
const LIVE_FACTS = `
  SELECT pg_catalog.to_jsonb(d) AS database, pg_catalog.pg_encoding_to_char(encoding) AS encoding,
    (SELECT pg_catalog.jsonb_object_agg(name, reset_val) FROM pg_catalog.pg_settings
      WHERE name IN ('search_path', 'TimeZone', 'DateStyle', 'IntervalStyle')) AS settings,
    ARRAY(SELECT nspname::text FROM pg_catalog.pg_namespace WHERE nspname !~ '^pg_' ORDER BY 1) AS schemas,
    (SELECT pg_catalog.jsonb_object_agg(extname, nspname)
      FROM pg_catalog.pg_extension JOIN pg_catalog.pg_namespace n ON n.oid = extnamespace) AS extensions
  FROM pg_catalog.pg_database d WHERE datname = pg_catalog.current_database()`;

/** Finds out where and how the scratch databases for `live` are made. */
export async function scratchServerFor(live: Session, given: DatabaseSettings): Promise<ScratchServer> {
  const { scratchUrl, schema } = given;
  const { database, encoding, settings, schemas, extensions } = await live.row<LiveFacts>(LIVE_FACTS);
  const address = scratchUrl === undefined ? live.address : { url: scratchUrl };
  const server = await (scratchUrl === undefined ? live.row<ServerFacts>(SERVER_FACTS) : otherServer(address, live));
  const searchPath = searchPathOf(given) ?? settings.search_path ?? "";
  const searched = schemasIn(searchPath.replace(/"\$user"/, live.role));
  return {
    address,
    liveDatabase: database.datname ?? "",
    liveExtensions: extensions ?? {},
    liveSchemas: schemas,
    facts: {
      ...server,
      locale: localeClauses(encoding, database),
      settings: { ...settings, search_path: searchPath },
      homeSchema: schema ?? searched.find((name) => schemas.includes(name)) ?? "public",
    },
  };
}

/** Undefined where the project leaves it to the server. */
export function searchPathOf({ schema, laterSchemas = [] }: DatabaseSettings): string | undefined {
  return schema === undefined ? undefined : [schema, ...laterSchemas].map(ident).join(", ");
}

/** The elements of a setting that is a list of names. */
export function namesIn(list: string): string[] {
  return [...list.matchAll(/"((?:[^"]|"")*)"|[^\s,]+/g)].map(
    ([bare, quoted]) => quoted?.replaceAll('""', '"') ?? bare.toLowerCase(),
  );
}

export function schemasIn(searchPath: string): string[] {
  return namesIn(searchPath).filter((name) => name !== "$user");
}

function otherServer(address: Address, live: Session): Promise<ServerFacts> {
  return withSession(address, (session) => {
    if (session.version === live.version) return session.row<ServerFacts>(SERVER_FACTS);
    const versions = `PostgreSQL ${session.version}, and the database PostgreSQL ${live.version}`;
    throw new UserError("settings", `The scratch server ${describeAddress(address)} runs ${versions}.`, {
      cure: `Point scratchUrl at a server of major version ${live.version}.`,
    });
  }).catch((cause: unknown) => {
    if (!(cause instanceof UserError && cause.problem.offer)) throw cause;
    throw new UserError("unreachable", cause.message, { cure: "Point scratchUrl at a database that exists.", cause });
  });
}

function localeClauses(encoding: string, database: LiveFacts["database"]): string {
  const locale = database.datlocale ?? database.daticulocale;
  const clauses = {
    ENCODING: encoding,
    LC_COLLATE: database.datcollate,
    LC_CTYPE: database.datctype,
    ...(database.datlocprovider === "i" && {
      LOCALE_PROVIDER: "icu",
      ICU_LOCALE: locale,
      ICU_RULES: database.daticurules,
    }),
    ...(database.datlocprovider === "b" && { LOCALE_PROVIDER: "builtin", BUILTIN_LOCALE: locale }),
    ...(database.datlocprovider === "c" && { LOCALE_PROVIDER: "libc" }),
  };
  return Object.entries(clauses)
    .flatMap(([name, value]) => (value ? [`${name} ${literal(value)}`] : []))
    .join(" ");
}
