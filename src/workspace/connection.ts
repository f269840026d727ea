import { existsSync } from "node:fs";
import { isIPv6 } from "node:net";
import { userInfo } from "node:os";
import { join, resolve } from "node:path";
import { UserError } from "../errors";
import type { DatabaseSource } from "../protocol/project";
import type { Unknown } from "../unknown";
import { parseConnectionString, troubleWithNpgsql, type Parameters } from "./connection-string";
import type { Target } from "./hosts";
import { passwordFromPgpass } from "./pgpass";
import { withService } from "./services";
import type { Variables } from "./variables";

/** A database with nothing left to defaults, so that the guard, `pg` and a model command all mean the same one. */
export interface Connection extends Target {
  readonly user: string;
  readonly password?: string;
  readonly schema?: string;
  readonly laterSchemas?: readonly string[];
  readonly options: Readonly<Record<string, string>>;
  /** Nothing names the database, and the default is `postgres`, which every server has for maintenance. */
  readonly isMaintenanceByDefault: boolean;
  /** Where it was found, for messages. */
  readonly origin: string;
  readonly source?: DatabaseSource;
}

/** A database in a tool's settings. Its texts may have variables, as those of lockstep.json may. */
export interface NamedDatabase {
  readonly url: string;
  /** For whatever the URL leaves out. */
  readonly parts?: Parameters;
  readonly origin: string;
  readonly source?: DatabaseSource;
  /** The tool has it whether or not the developer uses it, so a local DATABASE_URL outranks it. */
  readonly isDefault?: boolean;
  /** The settings name others beside it, and do not say which is the model's. */
  readonly isOneOfSeveral?: boolean;
}

export interface Surroundings {
  readonly root: string;
  readonly variables: Variables;
  /** What the model's own tool is told. The first whose variables are set counts. */
  readonly named?: readonly (NamedDatabase | Unknown)[];
}

export const MAINTENANCE_DATABASE = "postgres";
const DEFAULT_PORT = "5432";
const SOCKET_FOLDERS = ["/var/run/postgresql", "/tmp"];
const CERTIFICATES = ["sslcert", "sslkey", "sslrootcert"];
/** `pg` takes any parameter of a URL for a setting of its client, so only these are passed on. */
const OPTIONS = ["sslmode", "ssl", "options", ...CERTIFICATES];
const EXAMPLE = "Write it as postgres://USER@HOST:PORT/DATABASE.";

/** `login` is for a URL that has none of its own. */
export function connectionFromText(
  text: string,
  origin: string,
  surroundings: Surroundings,
  login: Parameters = {},
): Connection {
  const parameters = parseConnectionString(text.trim());
  const trouble = troubleWithNpgsql(text.trim());
  if (trouble)
    throw new UserError("no-database", `${origin} ${trouble}.`, {
      cure: "Write it as Host=...;Port=...;Database=...;Username=...",
    });
  if (parameters) return connectionFrom({ ...login, ...parameters }, origin, surroundings);
  // The text may hold a password, so no more than its scheme is shown.
  const scheme = /^(?!postgres)([a-z+]+):\/\//i.exec(text)?.[1];
  const what = scheme ? `a ${scheme} URL, and Lockstep works with PostgreSQL` : "not a valid PostgreSQL URL";
  throw new UserError("no-database", `${origin} is ${what}.`, { cure: EXAMPLE });
}

/** Fills in what `given` leaves out as psql would: from its service, PG* variables, .pgpass and the defaults. */
export function connectionFrom(written: Parameters, origin: string, { root, variables }: Surroundings): Connection {
  const refuse = (trouble: string, cure = EXAMPLE): never => {
    throw new UserError("no-database", `${origin} ${trouble}.`, { cure });
  };
  const given = withService(written, origin, variables);

  const portText = given.port ?? variables.get("PGPORT") ?? DEFAULT_PORT;
  const port = Number(portText);
  if (!/^\d+$/.test(portText) || port < 1 || port > 65535) refuse("has a port that is not a number from 1 to 65535");

  const named =
    given.hostaddr ?? given.host ?? variables.get("PGHOSTADDR") ?? variables.get("PGHOST") ?? defaultHost(port);
  const host = named === "0.0.0.0" ? "127.0.0.1" : named;
  if (!host.startsWith("/") && !/^[\w.-]+$/.test(host) && !isIPv6(host)) refuse("does not name one valid host");

  const user = given.user ?? variables.get("PGUSER") ?? systemUser();
  const name = given.dbname ?? variables.get("PGDATABASE");
  const database = name ?? user;
  if (/[?#]/.test(database)) refuse("has ? or # in the name of the database", "Use a database with another name.");

  const options = optionsOf(given, { root, variables });
  const missing = CERTIFICATES.map((name) => options[name]).find((file) => file !== undefined && !existsSync(file));
  if (missing) refuse(`names the certificate ${missing}, and there is no such file`, "Correct the path.");
  if (options.sslmode === "verify-ca" && !options.sslrootcert) {
    refuse("has sslmode=verify-ca and no sslrootcert", "Name the certificate, or use sslmode=verify-full.");
  }

  const target = { host, port, database };
  const passfile = given.passfile && resolve(root, given.passfile);
  const password = given.password ?? variables.get("PGPASSWORD") ?? passwordFromPgpass(target, user, passfile);
  const [schema, ...later] = schemasIn(given.schema);
  const isMaintenanceByDefault = name === undefined && database === MAINTENANCE_DATABASE;
  const laterSchemas = later.length > 0 && { laterSchemas: later };
  return { ...target, user, password, schema, ...laterSchemas, options, isMaintenanceByDefault, origin };
}

/** `$user` is no schema's name. PostgreSQL's own default says no more than an absent setting does. */
function schemasIn(searchPath = ""): string[] {
  const names = searchPath.split(",").flatMap((name) => name.trim().replace(/^(["'])(.*)\1$/, "$2") || []);
  return names.join() === "$user,public" ? [] : names.filter((name) => name !== "$user");
}

export function urlOf({ host, port, database, user, password, options }: Connection): string {
  const isSocket = host.startsWith("/");
  const login = [user, ...(password === undefined ? [] : [password])].map(encodeURIComponent).join(":");
  const server = isSocket ? "localhost" : host.includes(":") ? `[${host}]` : host;
  const query = Object.entries({ ...(isSocket && { host }), ...options })
    .map(([name, value]) => `${name}=${encodeURIComponent(value)}`)
    .join("&");
  // `pg` reads the name with decodeURI, which leaves the escapes of reserved characters as they are.
  return `postgres://${login}@${server}:${port}/${encodeURI(database)}${query && `?${query}`}`;
}

function optionsOf(given: Parameters, { root, variables }: Surroundings): Record<string, string> {
  const options: Record<string, string> = {};
  for (const name of OPTIONS) {
    const value = given[name] ?? variables.get(`PG${name.toUpperCase()}`);
    if (value === undefined) continue;
    if (CERTIFICATES.includes(name)) options[name] = resolve(root, value);
    else options[name] = name === "sslmode" ? value.toLowerCase().replace(/^verify-?/, "verify-") : value;
  }
  // That is the default, and a model's own `pg` would take the word for `verify-full`.
  if (["prefer", "allow"].includes(options.sslmode ?? "") && !CERTIFICATES.some((name) => options[name]))
    delete options.sslmode;
  if ((given.sslrootcert ?? variables.get("PGSSLROOTCERT")) !== "system") return options;
  // That word names no file: it asks for a full check against the usual authorities, which Node has built in.
  delete options.sslrootcert;
  return { ...options, sslmode: "verify-full" };
}

function defaultHost(port: number): string {
  return SOCKET_FOLDERS.find((folder) => existsSync(join(folder, `.s.PGSQL.${port}`))) ?? "localhost";
}

function systemUser(): string {
  return process.env.USER || process.env.USERNAME || userInfo().username;
}
