import { existsSync } from "node:fs";
import { join } from "node:path";
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import { portablePath } from "../paths";
import { Unknown } from "../unknown";
import { composeServices, type ComposeService } from "./compose";
import {
  connectionFrom,
  connectionFromText,
  MAINTENANCE_DATABASE,
  urlOf,
  type Connection,
  type NamedDatabase,
  type Surroundings,
} from "./connection";
import { isPostgresUrl, parseConnectionString, type Parameters } from "./connection-string";
import { urlsInParts } from "./database-parts";
import { isInContainer } from "./dev-container";
import { readText } from "../files";
import { findRepository, foldersUpToTop } from "../git/repository";
import { describeTarget, identityOf, isLocalHost } from "./hosts";
import { COMPUTED, parseMakefile } from "./makefile";
import {
  connectionOfNamed,
  MAIN_VARIABLE,
  readableOf,
  refusalOfUnknown,
  unsetFor,
  usableDatabase,
  variableOf,
} from "./named-databases";
import { packagesBelow } from "./packages";
import type { ProjectSettings } from "./settings-format";
import { Variables } from "./variables";

/** The part of lockstep.json that picks a database. It says where the password is, and never holds it. */
export type DatabaseChoice = Pick<ProjectSettings, "url" | "composeService">;

export interface DatabaseCandidate {
  readonly connection: Connection;
  readonly choice: DatabaseChoice;
}

/** Taken from the environment too. In a .env file, any variable that holds a PostgreSQL URL counts. */
const WELL_KNOWN_VARIABLES = [MAIN_VARIABLE, "POSTGRES_URL", "POSTGRESQL_URL"];
export const NOT_FOR_DEVELOPMENT =
  /(?:^|[_-])(?:test(?:ing|s)?|e2e|shadow|scratch|prod(?:uction)?|staging|replica|root|admin|superuser|maintenance)(?:[_-]|$)/i;

/** The database that the settings name, or else the model's own configuration, or else the only one that can be found. */
export async function chooseDatabase(choice: DatabaseChoice, surroundings: Surroundings): Promise<Connection> {
  if (choice.url !== undefined) return connectionFromSetting(choice.url, '"url" in lockstep.json', surroundings);
  if (choice.composeService !== undefined) return connectionOfService(choice.composeService, surroundings);
  const [only, ...others] = await likelyDatabases(surroundings);
  if (others.length > 0) {
    const list = [only, ...others].map(({ connection }) => describeCandidate(connection)).join(", ");
    throw new UserError("ambiguous", `There are several databases to choose from: ${list}.`, {
      cure: `Choose one with ${inTerminal('"lockstep init" or ')}Set up${inTerminal(", or pass --url")}.`,
    });
  }
  if (!only.connection.isMaintenanceByDefault) return only.connection;
  const message = `Nothing names the project's database. Only the server's maintenance database was found: ${describeCandidate(only.connection)}.`;
  throw new UserError("ambiguous", message, {
    cure: `Name the database in DATABASE_URL${inTerminal(", or pass --url")}. If that one is meant, choose it with ${inTerminal('"lockstep init" or ')}Set up.`,
  });
}

/** What the model's configuration names, or DATABASE_URL, where one is set. Else all that can be found. Throws if that is none. */
export async function likelyDatabases(
  surroundings: Surroundings,
): Promise<[DatabaseCandidate, ...DatabaseCandidate[]]> {
  const [first, ...others] = (await meantDatabase(surroundings)) ?? (await findDatabases(surroundings));
  if (!first) throw await noDatabase(surroundings);
  return [first, ...others];
}

async function meantDatabase(surroundings: Surroundings): Promise<[DatabaseCandidate] | undefined> {
  const named = usableDatabase(surroundings);
  if (named instanceof Unknown) throw refusalOfUnknown(named);
  const own = named && (await fromNamed(named, surroundings));
  const isLocal = (candidate?: DatabaseCandidate): boolean => !!candidate && isLocalHost(candidate.connection.host);
  if (own && (variableOf(named.url) || (isLocal(own) && !named.isDefault))) return [own];
  // A committed file may well name production, which is not what the developer works on.
  const main = await fromVariable(MAIN_VARIABLE, surroundings);
  const rivals = (await fromSeveral(surroundings)).filter(isLocal).map(({ connection }) => identityOf(connection));
  if (main && rivals.length > 0 && !rivals.includes(identityOf(main.connection))) return undefined;
  const meant = isLocal(main) || !own ? main : isLocal(own) ? own : (main ?? own);
  return meant && [meant];
}

/** Every database that the project's files and the environment name, the likeliest first. */
export async function findDatabases(surroundings: Surroundings): Promise<DatabaseCandidate[]> {
  const { root, variables } = surroundings;
  const names = [...new Set([...WELL_KNOWN_VARIABLES, ...variables.namesInFiles()])];
  const services = (await composeServices(root)).filter(({ name }) => !NOT_FOR_DEVELOPMENT.test(name));
  const ofServices = services.flatMap((service) => fromService(service, surroundings));
  const named = usableDatabase(surroundings);
  const found = await Promise.all([
    named && !(named instanceof Unknown) ? fromNamed(named, surroundings) : undefined,
    ...(await fromSeveral(surroundings)),
    ...names.filter((name) => !NOT_FOR_DEVELOPMENT.test(name)).map((name) => fromVariable(name, surroundings)),
    ...ofServices,
    ...urlsInParts(
      variables,
      ofServices.map(({ connection }) => connection),
    ).map(async ({ url, origin }) => ({
      connection: await connectionFromSetting(url, origin, surroundings),
      choice: { url },
    })),
  ]);
  const isNamed = (candidate?: DatabaseCandidate): boolean => candidate?.connection.isMaintenanceByDefault === false;
  if (!found.some(isNamed)) found.push(...(await fromMakefile(surroundings)));
  // Every new database would inherit what is put into a template.
  const candidates = [...found.filter(isNamed), ...found.filter((candidate) => !isNamed(candidate))]
    .filter((candidate) => candidate !== undefined)
    .filter(({ connection }) => !/^template[01]$/.test(connection.database));
  const identities = candidates.map(({ connection }) => identityOf(connection));
  return candidates.filter(({ connection }, index) => identities.indexOf(identityOf(connection)) === index);
}

/** Those that a tool's settings name side by side. */
async function fromSeveral(surroundings: Surroundings): Promise<DatabaseCandidate[]> {
  const several = readableOf(surroundings.named).filter(
    (named) => named.isOneOfSeveral && unsetFor(named, surroundings.variables) === undefined,
  );
  const found = await Promise.all(several.map((named) => fromNamed(named, surroundings)));
  return found.filter((candidate) => candidate !== undefined);
}

export function describeCandidate(connection: Connection): string {
  return `${describeTarget(connection)} (${connection.origin})`;
}

/** A URL of lockstep.json, which may use variables. */
export async function connectionFromSetting(
  url: string,
  origin: string,
  surroundings: Surroundings,
): Promise<Connection> {
  const { variables } = surroundings;
  const variable = variableOf(url);
  // A variable that stands for the password holds it as it is, not as a URL writes it.
  const encoded = url.replace(/(?<=:)\$\{\w+\}(?=@)/, (password) =>
    encodeURIComponent(variables.expand(password, origin)),
  );
  const text = variables.expand(encoded, origin);
  const shown = variable ? variables.originOf(variable) : origin;
  const login = variable ? loginBeside(variable, variables) : {};
  const connection = connectionFromText(text, shown, surroundings, login);
  return seenFromOutside(variable ? { ...connection, source: variables.sourceOf(variable) } : connection, surroundings);
}

/** A JDBC URL has no login in it. That is in the variables beside it. */
function loginBeside(name: string, variables: Variables): Parameters {
  const stem = /^jdbc:/i.test(variables.raw(name) ?? "") ? name.replace(/(JDBC_)?UR[LI]$/, "") : undefined;
  const [user, password] = [
    ["USERNAME", "USER"],
    ["PASSWORD", "PASS"],
  ].map((ends) => (stem === undefined ? undefined : ends.map((end) => variables.get(stem + end)).find(Boolean)));
  return { user, password };
}

/** lockstep.json need not say what the tool's settings do, and may not hold the password that they may. */
async function fromNamed(named: NamedDatabase, surroundings: Surroundings): Promise<DatabaseCandidate | undefined> {
  const variable = variableOf(named.url);
  const connection = connectionOfNamed(
    named,
    surroundings,
    variable ? loginBeside(variable, surroundings.variables) : {},
  );
  // These have to be told apart, or confirmed.
  const own = connection && (named.isOneOfSeveral || connection.isMaintenanceByDefault) ? choiceOf(connection) : {};
  const choice = variable && !named.parts && surroundings.variables.namedBy !== "tool" ? { url: named.url } : own;
  return connection && { connection: await seenFromOutside(connection, surroundings), choice };
}

/** A last resort, as its variables serve many purposes. */
async function fromMakefile(surroundings: Surroundings): Promise<(DatabaseCandidate | undefined)[]> {
  const { root, variables } = surroundings;
  const file = foldersUpToTop(root)
    .map((folder) => join(folder, "Makefile"))
    .find(existsSync);
  const urls = parseMakefile((file && readText(file)) ?? "").variables.filter(
    ([name, url]) =>
      !NOT_FOR_DEVELOPMENT.test(name) &&
      !url.includes(COMPUTED) &&
      !variables.unsetIn(url) &&
      /postgres(ql)?:\/\//.test(url),
  );
  const path = portablePath(root, file ?? root);
  return Promise.all(
    urls.map(([name, url]) =>
      fromNamed({ url, origin: `${name} in ${path}`, source: { kind: "variable", name, file: path } }, surroundings),
    ),
  );
}

async function fromVariable(name: string, surroundings: Surroundings): Promise<DatabaseCandidate | undefined> {
  const isMeant = name === MAIN_VARIABLE;
  const { variables } = surroundings;
  // Other variables are not expanded, so that a mistake in one of them stops nothing.
  const text = (isMeant ? variables.get(name) : variables.raw(name)) ?? "";
  if (!isPostgresUrl(text) && !(isMeant && parseConnectionString(text))) return undefined;
  const url = `\${${name}}`;
  return { connection: await connectionFromSetting(url, "", surroundings), choice: { url } };
}

/** One for each database that the service may be there for. */
function fromService(service: ComposeService, surroundings: Surroundings): DatabaseCandidate[] {
  const parameters = service.parameters();
  if (!parameters) return [];
  const { own, others } = service.databases();
  const connectionTo = (dbname: string): Connection => ({
    ...connectionFrom({ ...parameters, dbname }, service.origin, surroundings),
    source: service.source,
  });
  const first = { ...connectionTo(own ?? MAINTENANCE_DATABASE), isMaintenanceByDefault: own === undefined };
  return [
    { connection: first, choice: { composeService: service.name } },
    ...others.map(connectionTo).map((connection) => ({ connection, choice: choiceOf(connection) })),
  ];
}

const choiceOf = (connection: Connection): DatabaseChoice => ({ url: urlOf({ ...connection, password: undefined }) });

async function connectionOfService(name: string, surroundings: Surroundings): Promise<Connection> {
  const service = (await composeServices(surroundings.root)).find((other) => other.name === name);
  if (!service) {
    throw new UserError("no-database", `No Compose file here has a PostgreSQL service named ${name}.`, {
      cure: 'Correct "composeService" in lockstep.json.',
    });
  }
  const [candidate] = fromService(service, surroundings);
  if (!candidate) throw unpublished(service);
  return candidate.connection;
}

/** A URL that was written for use between containers names the service. From here, that is its published port. */
async function seenFromOutside(connection: Connection, { root }: Surroundings): Promise<Connection> {
  if (isLocalHost(connection.host) || /[.:]/.test(connection.host) || isInContainer()) return connection;
  const service = (await composeServices(root)).find(({ hostNames }) => hostNames.includes(connection.host));
  const { host, port } = service?.parameters() ?? {};
  return host && port ? { ...connection, host, port: Number(port) } : connection;
}

async function noDatabase(surroundings: Surroundings): Promise<UserError> {
  const { root, variables } = surroundings;
  const main = variables.get(MAIN_VARIABLE);
  // It is set and is no PostgreSQL URL: reading it says what is wrong with it.
  if (main !== undefined) connectionFromText(main, variables.originOf(MAIN_VARIABLE), surroundings);
  const closed = (await composeServices(root)).find((service) => !service.parameters());
  if (closed) return unpublished(closed);
  const cure = `Set DATABASE_URL in .env or in the environment, ${inTerminal('set "url" in lockstep.json, or pass --url', 'or set "url" in lockstep.json')}.`;
  const nearby = envFileOfAnotherPackage(root);
  const hint = nearby ? ` If the one in ${nearby} is meant, set "envFile": "${nearby}" in lockstep.json.` : "";
  return new UserError("no-database", `No database was found for ${root}.`, { cure: cure + hint });
}

/** Only ever a hint: another package's database may hold another package's tables. */
function envFileOfAnotherPackage(root: string): string | undefined {
  const file = packagesBelow(findRepository(root)?.top ?? root)
    .flatMap((other) => [".env.local", ".env"].map((name) => join(other.root, name)))
    .find((candidate) => isPostgresUrl(Variables.inFiles(root, [candidate]).raw(MAIN_VARIABLE) ?? ""));
  return file && portablePath(root, file);
}

function unpublished({ origin }: ComposeService): UserError {
  return new UserError("no-database", `The ${origin} publishes no fixed port, so it cannot be reached from here.`, {
    cure: 'Give it ports: ["5432:5432"], or set DATABASE_URL in .env.',
  });
}
