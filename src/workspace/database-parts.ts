import type { NamedDatabase } from "./connection";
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

/** For each family whose variables are set, a URL that is made of them. */
export function urlsInParts(variables: Variables): NamedDatabase[] {
  return VARIABLE_FAMILIES.flatMap((family) => urlOf(family, variables));
}

function urlOf(family: (typeof VARIABLE_FAMILIES)[number], variables: Variables): NamedDatabase | [] {
  const [host, port, dbname, user, password] = [
    family.host,
    family.port,
    family.dbname,
    family.user,
    family.password,
  ].map((names) => names.find((name) => variables.raw(name)));
  if (!dbname || (!host && dbname !== "PGDATABASE")) return [];
  const value = (name?: string): string | undefined => name && variables.get(name);
  // DB_* and DATABASE_* serve for every kind of database.
  const hints = ["DB_CONNECTION", "DB_TYPE", "DB_DIALECT", "DB_ENGINE", "DATABASE_CLIENT", port, host, user];
  if (dbname.startsWith("D") && !hints.some((name) => /pg|postg|^543\d$/i.test(value(name) ?? ""))) return [];

  const reference = (name: string | undefined, before = ""): string => (name ? `${before}\${${name}}` : "");
  const login = user || password ? `${reference(user)}${reference(password, ":")}@` : "";
  // The PG* variables fill in whatever a URL leaves out.
  const url =
    dbname === "PGDATABASE"
      ? "postgres:///${PGDATABASE}"
      : `postgres://${login}${reference(host)}${reference(port, ":")}${reference(dbname, "/")}`;
  return { url, origin: variables.originOf(dbname) };
}
