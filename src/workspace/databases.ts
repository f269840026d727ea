import { join } from "node:path";
import { UserError } from "../errors";
import { portablePath } from "../paths";
import { composeServices, type ComposeService } from "./compose";
import { connectionFrom, connectionFromText, type Connection, type Surroundings } from "./connection";
import { isPostgresUrl, parseConnectionString } from "./connection-string";
import { findRepository } from "./git";
import { describeTarget, identityOf, isLocalHost } from "./hosts";
import { packagesBelow } from "./packages";
import type { ProjectSettings } from "./settings-format";
import { Variables } from "./variables";

/** The part of lockstep.json that picks a database. It says where the password is, and never holds it. */
export type DatabaseChoice = Pick<ProjectSettings, "url" | "composeService">;

export interface DatabaseCandidate {
  readonly connection: Connection;
  readonly choice: DatabaseChoice;
}

const MAIN_VARIABLE = "DATABASE_URL";
/** Taken from the environment too. In a .env file, any variable that holds a PostgreSQL URL counts. */
const WELL_KNOWN_VARIABLES = [MAIN_VARIABLE, "POSTGRES_URL", "POSTGRESQL_URL"];
const NOT_FOR_DEVELOPMENT =
  /(?:^|[_-])(?:test(?:ing|s)?|e2e|shadow|scratch|prod(?:uction)?|staging|replica)(?:[_-]|$)/i;

/** Databases given in parts: the names that each part goes by. */
const VARIABLE_FAMILIES = [
  { host: ["PGHOST"], port: ["PGPORT"], dbname: ["PGDATABASE"], user: ["PGUSER"], password: ["PGPASSWORD"] },
  ...["POSTGRES", "DB", "DATABASE"].map((prefix) => ({
    host: [`${prefix}_HOST`],
    port: [`${prefix}_PORT`],
    dbname: [`${prefix}_DB`, `${prefix}_DATABASE`, `${prefix}_NAME`],
    user: [`${prefix}_USER`, `${prefix}_USERNAME`],
    password: [`${prefix}_PASSWORD`, `${prefix}_PASS`],
  })),
];

/** The database that the settings name, or else the only one that can be found. */
export async function chooseDatabase(choice: DatabaseChoice, surroundings: Surroundings): Promise<Connection> {
  if (choice.url !== undefined) return connectionFromSetting(choice.url, '"url" in lockstep.json', surroundings);
  if (choice.composeService !== undefined) return connectionOfService(choice.composeService, surroundings);
  const [only, ...others] = await likelyDatabases(surroundings);
  if (others.length === 0) return only.connection;
  const list = [only, ...others].map(({ connection }) => describeCandidate(connection)).join(", ");
  throw new UserError("ambiguous", `There are several databases to choose from: ${list}.`, {
    cure: 'Choose one with "lockstep init" or Set up, or pass --url.',
  });
}

/** DATABASE_URL where it is set, else all that can be found. Throws if that is none. */
export async function likelyDatabases(
  surroundings: Surroundings,
): Promise<[DatabaseCandidate, ...DatabaseCandidate[]]> {
  const main = await fromVariable(MAIN_VARIABLE, surroundings);
  const [first, ...others] = main ? [main] : await findDatabases(surroundings);
  if (!first) throw await noDatabase(surroundings);
  return [first, ...others];
}

/** Every database that the project's files and the environment name, the likeliest first. */
export async function findDatabases(surroundings: Surroundings): Promise<DatabaseCandidate[]> {
  const names = [...new Set([...WELL_KNOWN_VARIABLES, ...surroundings.variables.namesInFiles()])];
  const services = await composeServices(surroundings.root);
  const found = await Promise.all([
    ...names.filter((name) => !NOT_FOR_DEVELOPMENT.test(name)).map((name) => fromVariable(name, surroundings)),
    ...services
      .filter(({ name }) => !NOT_FOR_DEVELOPMENT.test(name))
      .map((service) => fromService(service, surroundings)),
    ...VARIABLE_FAMILIES.map((family) => fromFamily(family, surroundings)),
  ]);
  const candidates = found.filter((candidate) => candidate !== undefined);
  const identities = candidates.map(({ connection }) => identityOf(connection));
  return candidates.filter(({ connection }, index) => identities.indexOf(identityOf(connection)) === index);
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
  const variable = /^\$\{(\w+)\}$/.exec(url)?.[1];
  // A variable that stands for the password holds it as it is, not as a URL writes it.
  const encoded = url.replace(/(?<=:)\$\{\w+\}(?=@)/, (password) =>
    encodeURIComponent(variables.expand(password, origin)),
  );
  const text = variables.expand(encoded, origin);
  const source = variable ? variables.originOf(variable) : origin;
  return seenFromOutside(connectionFromText(text, source, surroundings), surroundings);
}

async function fromVariable(name: string, surroundings: Surroundings): Promise<DatabaseCandidate | undefined> {
  const { variables } = surroundings;
  // Other variables are not expanded, so that a mistake in one of them stops nothing.
  const text = (name === MAIN_VARIABLE ? variables.get(name) : variables.raw(name)) ?? "";
  if (!isPostgresUrl(text) && !(name === MAIN_VARIABLE && parseConnectionString(text))) return undefined;
  const url = `\${${name}}`;
  return { connection: await connectionFromSetting(url, "", surroundings), choice: { url } };
}

async function fromFamily(
  family: (typeof VARIABLE_FAMILIES)[number],
  surroundings: Surroundings,
): Promise<DatabaseCandidate | undefined> {
  const { variables } = surroundings;
  const [host, port, dbname, user, password] = [
    family.host,
    family.port,
    family.dbname,
    family.user,
    family.password,
  ].map((names) => names.find((name) => variables.raw(name)));
  if (!dbname || (!host && dbname !== "PGDATABASE")) return undefined;
  const value = (name?: string): string | undefined => name && variables.get(name);
  // DB_* and DATABASE_* serve for every kind of database.
  const hints = ["DB_CONNECTION", "DB_TYPE", "DB_DIALECT", "DB_ENGINE", "DATABASE_CLIENT", port, host, user];
  if (dbname.startsWith("D") && !hints.some((name) => /pg|postg|^543\d$/i.test(value(name) ?? ""))) return undefined;

  const reference = (name: string | undefined, before = ""): string => (name ? `${before}\${${name}}` : "");
  const login = user || password ? `${reference(user)}${reference(password, ":")}@` : "";
  // The PG* variables fill in whatever a URL leaves out.
  const url =
    dbname === "PGDATABASE"
      ? "postgres:///${PGDATABASE}"
      : `postgres://${login}${reference(host)}${reference(port, ":")}${reference(dbname, "/")}`;
  return { connection: await connectionFromSetting(url, variables.originOf(dbname), surroundings), choice: { url } };
}

function fromService(service: ComposeService, surroundings: Surroundings): DatabaseCandidate | undefined {
  const parameters = service.parameters();
  const choice = { composeService: service.name };
  return parameters && { connection: connectionFrom(parameters, service.origin, surroundings), choice };
}

async function connectionOfService(name: string, surroundings: Surroundings): Promise<Connection> {
  const service = (await composeServices(surroundings.root)).find((other) => other.name === name);
  if (!service) {
    throw new UserError("no-database", `No Compose file here has a PostgreSQL service named ${name}.`, {
      cure: 'Correct "composeService" in lockstep.json.',
    });
  }
  const candidate = fromService(service, surroundings);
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

/** In a dev container the service's name works, and its published port does not. */
function isInContainer(): boolean {
  return ["REMOTE_CONTAINERS", "DEVCONTAINER", "CODESPACES"].some((name) => process.env[name] === "true");
}

async function noDatabase(surroundings: Surroundings): Promise<UserError> {
  const { root, variables } = surroundings;
  const main = variables.get(MAIN_VARIABLE);
  // It is set and is no PostgreSQL URL: reading it says what is wrong with it.
  if (main !== undefined) connectionFromText(main, variables.originOf(MAIN_VARIABLE), surroundings);
  const closed = (await composeServices(root)).find((service) => !service.parameters());
  if (closed) return unpublished(closed);
  const cure = 'Set DATABASE_URL in .env or in the environment, set "url" in lockstep.json, or pass --url.';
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
