import { basename } from "node:path";
import { UserError } from "../../errors";
import type { FlywayRules, Project } from "../../protocol/project";
import { escaped } from "../../regexp";
import { rulesOf } from "./names";

export type Placeholders = Readonly<Record<string, string>>;

/** By their names in lower case, as Flyway ignores that. */
export function placeholdersOf(project: Project): Placeholders {
  const { database, configured } = project;
  const { placeholderSeparator, environment, placeholders } = rulesOf(project);
  const { username, pathname } = new URL(database.url);
  const builtIn = {
    defaultschema: database.schema ?? "public",
    user: decodeURIComponent(username),
    database: decodeURIComponent(pathname.slice(1)),
    table: configured?.historyTable?.replaceAll('"', "") ?? "flyway_schema_history",
    environment,
  };
  return {
    ...Object.fromEntries(
      Object.entries(builtIn).map(([name, value]) => [`flyway${placeholderSeparator}${name}`, value]),
    ),
    ...(configured?.placeholders || placeholders),
  };
}

/** Matches a placeholder, with its name as the group. */
export function placeholderPattern({ placeholderPrefix, placeholderSuffix }: FlywayRules): RegExp {
  return new RegExp(`${escaped(placeholderPrefix)}(.{1,200}?)${escaped(placeholderSuffix)}`, "g");
}

export function filledIn(text: string, file: string, project: Project): string {
  const rules = rulesOf(project);
  const builtIn = `flyway${rules.placeholderSeparator}`;
  const values = new Map([...Object.entries(placeholdersOf(project)), [`${builtIn}filename`, basename(file)]]);
  return text.replace(placeholderPattern(rules), (placeholder, name: string, at: number) => {
    const value = values.get(name.toLowerCase());
    if (value !== undefined) return value;
    // Flyway would refuse it too, so this project must have placeholders turned off where Lockstep cannot see it.
    if (placeholder.startsWith("${") && !/^[\w:.-]+$/.test(name)) return placeholder;
    const lines = text.slice(0, at).split("\n");
    // The time in a comment has Flyway run a repeatable migration each time. It is no part of the schema.
    if (name.toLowerCase() === `${builtIn}timestamp` && /^\s*--/.test(lines.at(-1) ?? "")) return placeholder;
    throw new UserError("model", `The placeholder ${placeholder} has no value.`, {
      cure: `Set flyway.placeholders.${name} in flyway.conf, or FLYWAY_PLACEHOLDERS_${name.toUpperCase()} in the environment.`,
      location: { file, line: lines.length },
    });
  });
}
