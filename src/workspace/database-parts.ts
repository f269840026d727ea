import type { Connection, NamedDatabase } from "./connection";
import type { Variables } from "./variables";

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

/** DB_* and DATABASE_* serve for every kind of database. These may say which. */
const ENGINE_VARIABLES = ["DB", "DATABASE"].flatMap((prefix) =>
  ["CONNECTION", "TYPE", "DIALECT", "ENGINE", "CLIENT", "DRIVER"].map((ending) => `${prefix}_${ending}`),
);
const OF_POSTGRES = /pg|postg|^543\d$/i;
const OF_ANOTHER_ENGINE = /mysql|maria|sqlite|mssql|sqlsrv|sqlserver|oracle|mongo|^(330\d|1433|1521|27017)$/i;

/** For each family whose variables are set, a URL that is made of them. `servers` are the project's own containers. */
export function urlsInParts(variables: Variables, servers: readonly Connection[]): NamedDatabase[] {
  return VARIABLE_FAMILIES.flatMap((family) => urlOf(family, variables, servers));
}

function urlOf(
  family: (typeof VARIABLE_FAMILIES)[number],
  variables: Variables,
  servers: readonly Connection[],
): NamedDatabase | [] {
  const nameFor = (part: keyof typeof family): string | undefined => family[part].find((name) => variables.raw(name));
  const host = nameFor("host");
  const port = nameFor("port");
  const user = nameFor("user");
  const password = nameFor("password");
  const dbname = nameFor("dbname");
  if (!dbname) return [];
  const origin = variables.originOf(dbname);
  // The PG* variables fill in whatever a URL leaves out.
  if (dbname === "PGDATABASE") return { url: "postgres:///${PGDATABASE}", origin };

  const hints = [...ENGINE_VARIABLES, port, host, user].map((name) => (name && variables.get(name)) ?? "");
  const isPostgres = dbname.startsWith("POSTGRES") || hints.some((hint) => OF_POSTGRES.test(hint));
  // Parts that say too little by themselves still tell against the database of a container that has another name.
  const isOtherDatabase = !servers.some(
    ({ database, isMaintenanceByDefault }) => database === variables.get(dbname) && !isMaintenanceByDefault,
  );
  const server = isOtherDatabase && !hints.some((hint) => OF_ANOTHER_ENGINE.test(hint)) ? servers[0] : undefined;
  if (!server && !(host && isPostgres)) return [];

  const reference = (name: string | undefined, before = ""): string => (name ? `${before}\${${name}}` : "");
  const role = reference(user) || encodeURIComponent(server?.user ?? "");
  const login = role || password ? `${role}${reference(password, ":")}@` : "";
  const address = host
    ? `${reference(host)}${reference(port, ":")}`
    : `localhost${reference(port, ":") || `:${server?.port}`}`;
  return { url: `postgres://${login}${address}${reference(dbname, "/")}`, origin };
}
