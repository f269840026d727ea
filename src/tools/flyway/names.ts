// What Flyway makes of a file's name: a prefix, a version, a separator, a description and a suffix.
import { posix } from "node:path";
import type { Folder, MigrationFile } from "../../model/migrations/folder";
import type { FlywayRules, Project } from "../../protocol/project";
import { itemsOf } from "../formats";

export const USUAL_RULES = {
  sqlMigrationPrefix: "V",
  repeatableSqlMigrationPrefix: "R",
  undoSqlMigrationPrefix: "U",
  baselineMigrationPrefix: "B",
  sqlMigrationSeparator: "__",
  sqlMigrationSuffixes: ".sql",
  placeholderPrefix: "${",
  placeholderSuffix: "}",
  placeholderSeparator: ":",
  encoding: "UTF-8",
  environment: "default",
  target: "latest",
  initSql: "",
  skipDefaultCallbacks: "false",
  callbacks: "",
} satisfies FlywayRules;

const VERSION = /^\d+([._]\d+)*$/;
const DESCRIPTION_LENGTH = 200;

type Kind = "versioned" | "repeatable" | "baseline" | "undo";

export interface Named extends MigrationFile {
  readonly kind: Kind;
  readonly description: string;
}

export function rulesOf(project: Project | undefined): FlywayRules {
  return project?.configured?.flyway ?? USUAL_RULES;
}

/** Flyway minds the letter case of a prefix, and not of a suffix. Undefined for a file with another suffix. */
export function withoutSuffix(path: string, suffixes: string): string | undefined {
  const file = posix.basename(path);
  const suffix = itemsOf(suffixes).find((each) => file.toLowerCase().endsWith(each.toLowerCase()));
  return suffix === undefined ? undefined : file.slice(0, -suffix.length);
}

/** What comes before the separator, and the description after it. */
export function partsOf(name: string, { sqlMigrationSeparator }: FlywayRules): { head: string; description: string } {
  const [head = "", ...rest] = name.split(sqlMigrationSeparator);
  const whole = rest.join(sqlMigrationSeparator).replaceAll("_", " ");
  return {
    head,
    description: whole.length > DESCRIPTION_LENGTH ? `${whole.slice(0, DESCRIPTION_LENGTH - 3)}...` : whole,
  };
}

export function namedAs(name: string, path: string, rules: FlywayRules): Named | undefined {
  const prefixes: [Kind, string][] = [
    ["versioned", rules.sqlMigrationPrefix],
    ["repeatable", rules.repeatableSqlMigrationPrefix],
    ["baseline", rules.baselineMigrationPrefix],
    ["undo", rules.undoSqlMigrationPrefix],
  ];
  const [longest] = prefixes
    .filter(([, prefix]) => name.startsWith(prefix))
    .sort(([, a], [, b]) => b.length - a.length);
  if (!longest) return undefined;
  const [kind, prefix] = longest;
  const { head: version, description } = partsOf(name.slice(prefix.length), rules);
  const isValid = kind === "repeatable" ? version === "" : VERSION.test(version);
  return isValid ? { kind, name, version, description, path } : undefined;
}

/** The files that are named as migrations are, and end in one of the `suffixes`. */
export function namedAmong(files: readonly string[], rules: FlywayRules, suffixes: string): Named[] {
  return files.flatMap((path) => {
    const name = withoutSuffix(path, suffixes);
    return (name !== undefined && namedAs(name, path, rules)) || [];
  });
}

const ofFolders = new WeakMap<Folder, readonly Named[]>();

/** The folder's migrations in SQL, whether or not they are to run. */
export function namedIn(folder: Folder): readonly Named[] {
  const rules = rulesOf(folder.reader?.project);
  const named = ofFolders.get(folder) ?? namedAmong(folder.files, rules, rules.sqlMigrationSuffixes);
  ofFolders.set(folder, named);
  return named;
}
