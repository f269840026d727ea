// The database that a tool's own settings name.
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import { portablePath } from "../paths";
import { Unknown } from "../unknown";
import { connectionFromText, type Connection, type NamedDatabase, type Surroundings } from "./connection";
import { parseConnectionString, type Parameters } from "./connection-string";
import type { Variables } from "./variables";

export const MAIN_VARIABLE = "DATABASE_URL";

/** Such a URL outranks DATABASE_URL, so one that does not parse is refused, and not passed over. */
const ON_THIS_MACHINE = /^["']?(?:jdbc:)?postgres(?:ql)?:\/\/(?:.*@)?(?:localhost|127\.0\.0\.1)(?![\w.-])/i;
const SEVERAL_SERVERS = /^(?:jdbc:)?postgres(?:ql)?:\/\/(?:[^/]*@)?[^/@$]*,/i;
const OF_ANOTHER_ENGINE =
  /^(?:jdbc:)?(?:sqlite|mysql|mariadb|h2|hsqldb|derby|sqlserver|mssql|oracle|clickhouse|libsql|file)[\w+]*:|^:memory:|@tcp\(|\.(?:db|sqlite3?)(?:\?|$)/i;

/** The variable that is the whole of `url`, if one is. */
export const variableOf = (url: string): string | undefined => /^\$\{(\w+)\}$/.exec(url)?.[1];

/** Those that come before the first unknown one, which would outrank the rest. */
export function readableOf(named: readonly (NamedDatabase | Unknown)[] = []): NamedDatabase[] {
  const [first, ...rest] = named;
  return first === undefined || first instanceof Unknown ? [] : [first, ...readableOf(rest)];
}

/** The first variable that is needed to tell where the database is, and that is not set. */
export function unsetFor({ url, parts }: NamedDatabase, variables: Variables): string | undefined {
  // An empty default is no default for the URL or the name.
  const required = (text = ""): string => text.replace(/^(\$\{\w+):-\}$/, "$1}");
  const needed = url === "postgres://" ? [parts?.host, required(parts?.dbname), parts?.service] : [required(url)];
  return variables.unsetIn(needed.join(" "));
}

/** The first whose variables are set. Undefined only where the settings leave the database to DATABASE_URL, or name none. */
export function usableDatabase({
  named: all = [],
  root,
  variables,
}: Surroundings): NamedDatabase | undefined | Unknown {
  const named = readableOf(all).filter(({ isOneOfSeveral }) => !isOneOfSeveral);
  const unset = named.map((each) => unsetFor(each, variables));
  const found = named.find((_, at) => unset[at] === undefined) ?? all.find((each) => each instanceof Unknown);
  if (found || named.length === 0) return found;
  const isLeftToMain = named.every(({ isDefault }) => isDefault) && variables.raw(MAIN_VARIABLE) !== undefined;
  if (isLeftToMain || (unset.at(-1) === MAIN_VARIABLE && variables.namedBy !== "tool")) return undefined;
  const name = unset.at(-1);
  const file = variables.namedBy ? variables.files.map((path) => portablePath(root, path)).join(", ") : ".env";
  return new Unknown(
    `The model's configuration takes its database from ${name}, which is not set.`,
    `Set ${name} in ${file} or in the environment.`,
  );
}

/** No other source stands in for a database that cannot be told. */
export function refusalOfUnknown({ reason, cure, location }: Unknown): UserError {
  return new UserError("no-database", reason, {
    cure: `${cure} Or name the database: ${inTerminal('with "lockstep init" or Set up, as "url" in lockstep.json, or with --url', 'with Set up, or as "url" in lockstep.json')}.`,
    location,
  });
}

/** Undefined if it is of another engine, as a framework's default often is, or a cluster elsewhere. */
export function connectionOfNamed(
  { url, parts = {}, origin, source }: NamedDatabase,
  surroundings: Surroundings,
  login: Parameters,
): Connection | undefined {
  const { variables } = surroundings;
  const given = Object.entries(parts).flatMap(([name, text = ""]) => {
    const value = variables.unsetIn(text) ? "" : variables.expand(text, origin);
    return value ? [[name, value]] : [];
  });
  const text = variables.expand(url, origin);
  const variable = variableOf(url);
  if (!variable && source?.kind === "variable" && url === `\${${source.name}}`) {
    throw new UserError("no-database", `The model's configuration takes its database from "${origin}".`, {
      cure: `Lockstep reads only variables whose names are letters, digits and _. Rename it${inTerminal(", or pass --url")}.`,
    });
  }
  const isElsewhere = SEVERAL_SERVERS.test(text) && !ON_THIS_MACHINE.test(text);
  if (!variable && (isElsewhere || (OF_ANOTHER_ENGINE.test(text) && !parseConnectionString(text)))) return undefined;
  const shown = variable ? variables.originOf(variable) : origin;
  const connection = connectionFromText(text, shown, surroundings, { ...login, ...Object.fromEntries(given) });
  return { ...connection, source: variable ? variables.sourceOf(variable) : source };
}
