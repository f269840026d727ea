// The database that a tool's own settings name.
import { UserError } from "../errors";
import { connectionFromText, type Connection, type NamedDatabase, type Surroundings } from "./connection";
import { parseConnectionString, type Parameters } from "./connection-string";

export const MAIN_VARIABLE = "DATABASE_URL";

/** Such a URL outranks DATABASE_URL, so one that does not parse is refused, and not passed over. */
const ON_THIS_MACHINE = /^["']?(?:jdbc:)?postgres(?:ql)?:\/\/(?:.*@)?(?:localhost|127\.0\.0\.1)(?![\w.-])/i;

/** The variable that is the whole of `url`, if one is. */
export const variableOf = (url: string): string | undefined => /^\$\{(\w+)\}$/.exec(url)?.[1];

/** The first whose variables are set. Throws if each lacks one, unless that is only the usual one. */
export function usableDatabase({ named: all = [], variables }: Surroundings): NamedDatabase | undefined {
  const named = all.filter(({ isOneOfSeveral }) => !isOneOfSeveral);
  const unset = named.map(({ url, parts }) =>
    variables.unsetIn([url.replace(/^(\$\{\w+):-\}$/, "$1}"), parts?.host, parts?.dbname].join(" ")),
  );
  const usable = named.find((_, at) => unset[at] === undefined);
  if (usable || named.every(({ url, isDefault }) => isDefault || !variableOf(url)) || unset.includes(MAIN_VARIABLE))
    return usable;
  const name = unset.findLast((each, at) => each && variableOf(named[at]?.url ?? ""));
  throw new UserError("no-database", `The model's configuration takes its database from ${name}, which is not set.`, {
    cure: `Set ${name} in .env or in the environment, or pass --url.`,
  });
}

/** Undefined if it is a database of another kind, as a framework's default often is. */
export function connectionOfNamed(
  { url, parts = {}, origin }: NamedDatabase,
  surroundings: Surroundings,
  login: Parameters,
): Connection | undefined {
  const { variables } = surroundings;
  const given = Object.entries(parts).flatMap(([name, text = ""]) => {
    const value = variables.unsetIn(text) ? "" : variables.expand(text, origin);
    return value ? [[name, value]] : [];
  });
  const [text, variable] = [variables.expand(url, origin), variableOf(url)];
  // A name with a dollar is itself computed, and so unknown.
  if (!variable && url === `\${${origin}}` && !origin.includes("$")) {
    throw new UserError("no-database", `The model's configuration takes its database from "${origin}".`, {
      cure: "Lockstep reads only variables whose names are letters, digits and _. Rename it, or pass --url.",
    });
  }
  if (!variable && !parseConnectionString(text) && !ON_THIS_MACHINE.test(text)) return undefined;
  const source = variable ? variables.originOf(variable) : origin;
  return connectionFromText(text, source, surroundings, { ...login, ...Object.fromEntries(given) });
}
