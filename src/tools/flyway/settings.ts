// What Flyway's settings say of the project. One that changes what runs, and that Lockstep does not follow, is a refusal.
import { dirname, join, resolve } from "node:path";
import { isFolder } from "../../model/files";
import { Folder } from "../../model/migrations/folder";
import { isInside, portablePath } from "../../paths";
import { ident } from "../../postgres/quote";
import type { FlywayRules } from "../../protocol/project";
import { learnVariables } from "../../secrets";
import { Unknown } from "../../unknown";
import type { NamedDatabase } from "../../workspace/connection";
import type { Configuration, ProjectFiles } from "../configuration";
import { itemsOf } from "../formats";
import { namedAmong, USUAL_RULES } from "./names";
import { learnSecrets, type Placeholder } from "./secrets";
import { OWN_FILES, settingsOf, type Settings } from "./sources";
import { RESOURCES } from "./spring";

const USUAL_LOCATION = "db/migration";
const CLASSES = ["java", "kotlin", "scala", "groovy"].map((language) => `src/main/${language}`);
/** Where a database may be, the strongest first. The last two are Dropwizard's. */
const DATABASES = [
  "flyway.",
  "datasource.hikari.jdbc",
  "datasource.",
  "datasource.jdbc.",
  "datasource.jdbc",
  "db.",
  "database.",
];
/** Drivers that only log or trace, and pass all on to PostgreSQL's. */
const WRAPPER = /^jdbc:(p6spy|otel|log4jdbc|tracing|aws-wrapper):/;
/** Each is harmless only while it is empty or false. */
const NOT_FOLLOWED =
  `cherryPick skipExecutingMigrations skipDefaultResolvers resolvers migrationResolvers errorOverrides
  dryRunOutput workingDirectory tags.allOf tags.anyOf tags.noneOf tags.deploymentOrder`.split(/\s+/);
const NAMING = /(?<![a-z]|able-|undo-)(sql-?migration-?(?:prefix|separator|suffixes)\s*[=:>].*)/gi;
const MANIFESTS = [
  ...OWN_FILES,
  "application.properties",
  "application.yml",
  "application.yaml",
  "pom.xml",
  "build.gradle",
  "build.gradle.kts",
];

/** Flyway's own settings, and the reasons why some cannot be followed. */
class Reading {
  readonly refusals: Unknown[] = [];
  /** The locations on the class path that the module does not have. Another module or a jar may. */
  readonly elsewhere: string[] = [];

  constructor(
    readonly settings: Settings,
    readonly project: ProjectFiles,
  ) {}

  evaluated(key: string): string | undefined | Unknown {
    const { value, file = "" } = this.settings.get(`flyway.${key.toLowerCase()}`) ?? {};
    return value === "" ? value : this.project.evaluated(value, key, file);
  }

  /** For a setting without which nothing can be run. */
  required(key: string): string | undefined {
    const value = this.evaluated(key);
    if (value instanceof Unknown) this.refusals.push(value);
    return value instanceof Unknown ? undefined : value;
  }

  refuse(key: string, what = key): void {
    const file = this.settings.get(`flyway.${key.toLowerCase()}`)?.file;
    const place = file ? portablePath(this.project.root, file) : "the variables";
    const reason = `Flyway's setting ${what} in ${place} changes what runs, and Lockstep does not follow it.`;
    this.refusals.push(new Unknown(reason, "Leave it out for your own database, or run these migrations with Flyway."));
  }
}

export async function configure(path: string, project: ProjectFiles): Promise<Configuration> {
  const reading = new Reading(await settingsOf(path, project), project);
  const named = (await locationsIn(reading, "locations")) ?? usualLocations(project);
  // A single one is the folder itself, unless the user has chosen another.
  const locations = named.some((each) => each !== path && isInside(path, each)) ? named : undefined;
  const rules = await rulesIn(reading);
  const placeholders = placeholdersIn(reading);
  if (placeholders.length > 0 && isFolder(path))
    learnSecrets(placeholders, Folder.within(path, locations), rules, namesOfDatabases(reading));
  refuseLocationsOutside(path, named, rules, reading);
  learnVariables(project.variables.names().flatMap((name) => project.variables.raw(name) ?? []));
  const values = Object.fromEntries(placeholders.map(({ name, value }) => [name, value]));
  const isReplacing = reading.required("placeholderReplacement")?.toLowerCase() !== "false";
  for (const key of NOT_FOLLOWED) if (!/^(false|\.)?$/i.test(reading.required(key) ?? "")) reading.refuse(key);
  const table = reading.evaluated("table") || undefined;
  const baseline = baselineIn(reading);
  const elsewhere = reading.elsewhere.filter((each) => !path.endsWith(join("/", each)));
  const ignoresMissing = /(\*|versioned):(\*|missing)/i.test(reading.required("ignoreMigrationPatterns") ?? "");
  return {
    baseline,
    sharesHistory: elsewhere.length > 0 || ignoresMissing,
    notes: elsewhere.map(
      (each) =>
        `Flyway's location classpath:${each} is not in this module. Lockstep runs none of its migrations, and keeps their history rows.`,
    ),
    databases: databaseIn(reading),
    schema: schemaIn(reading),
    historyTable: typeof table === "string" ? ident(table) : table,
    placeholders: isReplacing && values,
    flyway: { ...rules, ...(!isReplacing && { placeholders: values }) },
    ...(locations && { locations }),
    ...(reading.refusals[0] && { refusal: reading.refusals[0].refusal("settings").problem }),
  };
}

/** Several locations are one folder of migrations: the one that holds them all. */
export async function folders(project: ProjectFiles): Promise<string[]> {
  const reading = new Reading(await settingsOf(project.root, project), project);
  const [first, ...others] = (await locationsIn(reading, "locations")) ?? usualLocations(project);
  const holdsAll = (folder: string): boolean => others.every((other) => isInside(folder, other));
  return first ? project.around(first).filter(holdsAll).slice(0, 1) : [];
}

/** Whether settings near the folder give migrations other names than the usual ones, and it has a file so named. */
export function hasOwnNaming(folder: Folder): boolean {
  if (!folder.files.some((file) => /\d[^/]*\.(\w*sql|ddl)$/i.test(file))) return false;
  const lines = MANIFESTS.flatMap((name) => folder.capturedInPackage(name, NAMING));
  const given = (pattern: RegExp): string | undefined =>
    lines.find((line) => pattern.test(line))?.replace(/^.*?[=:>]|<.*|["'[\]\s]/g, "");
  const rules = {
    ...USUAL_RULES,
    sqlMigrationPrefix: given(/prefix/i) ?? USUAL_RULES.sqlMigrationPrefix,
    sqlMigrationSeparator: given(/separator/i) || USUAL_RULES.sqlMigrationSeparator,
    sqlMigrationSuffixes: given(/suffixes/i) || USUAL_RULES.sqlMigrationSuffixes,
  };
  return (
    lines.length > 0 &&
    namedAmong(folder.files, rules, rules.sqlMigrationSuffixes).some(({ kind }) => kind === "versioned")
  );
}

/** Flyway records all its locations in one table, so a sync to some of them would remove the rows of the others. */
function refuseLocationsOutside(
  path: string,
  locations: readonly string[],
  rules: FlywayRules,
  reading: Reading,
): void {
  const isBeside = (location: string): boolean => !isInside(path, location) && !isInside(location, path);
  if (locations.every(isBeside)) return;
  const other = locations.find(
    (each) => isBeside(each) && namedAmong(new Folder(each).files, rules, rules.sqlMigrationSuffixes).length > 0,
  );
  if (other === undefined) return;
  const reason = `Flyway also runs the migrations in ${portablePath(reading.project.root, other)}, which are outside the model.`;
  reading.refusals.push(new Unknown(reason, "Give the folder that holds all of Flyway's locations as the model."));
}

function baselineIn(reading: Reading): string | undefined {
  if (reading.required("baselineOnMigrate")?.toLowerCase() !== "true") return undefined;
  const version = reading.required("baselineVersion") || "1";
  if (!/^\d+([._]\d+)*$/.test(version)) reading.refuse("baselineVersion", `baselineVersion=${version}`);
  return version;
}

/** Each URL without its password, and each user. */
function namesOfDatabases({ settings, project }: Reading): string[] {
  const written = [...settings].flatMap(([key, { value }]) =>
    /\.(url|user|username)$/.test(key) && !key.startsWith("flyway.placeholders.") ? value : [],
  );
  return [...written, "${DATABASE_URL}"].flatMap((each) => {
    const text = project.evaluated(each, "url", "");
    return typeof text === "string" ? text.replace(/:[^:@/]*@|\?.*/g, " ") : [];
  });
}

function schemaIn(reading: Reading): string | Unknown | undefined {
  const { settings, project } = reading;
  const schemas = reading.evaluated("schemas");
  const own = reading.evaluated("defaultSchema") || (schemas instanceof Unknown ? schemas : itemsOf(schemas)[0]);
  // With no URL of its own, Flyway gets a connection from the application's pool.
  const ofPool = settings.has("flyway.url") ? undefined : settings.get("datasource.hikari.schema");
  return own ?? (ofPool && project.evaluated(ofPool.value, "hikari.schema", ofPool.file));
}

async function rulesIn(reading: Reading): Promise<FlywayRules> {
  const given = Object.keys(USUAL_RULES).flatMap((key) => {
    const value = reading.required(key);
    // Only a prefix of migrations may be empty.
    return value || (value === "" && key.endsWith("MigrationPrefix")) ? [[key, value]] : [];
  });
  const rules: FlywayRules = { ...USUAL_RULES, ...Object.fromEntries(given) };
  const target = rules.target.toLowerCase().replace(/\?$/, "");
  if (!/^(latest|current|\d+([._]\d+)*)$/.test(target)) reading.refuse("target", `target=${target}`);
  const callbackLocations = await locationsIn(reading, "callbackLocations");
  // Spring's is a list, which has come here with commas between its items.
  const initSql =
    rules.initSql || (reading.required("initSqls") ?? "").replace(/,(?=(set|create|alter|select) )/gi, ";");
  const schemas = reading.evaluated("schemas");
  const createsSchemas = typeof schemas === "string" && reading.required("createSchemas")?.toLowerCase() !== "false";
  return {
    ...rules,
    target,
    initSql,
    ...(createsSchemas && { schemas: itemsOf(schemas) }),
    ...(callbackLocations && { callbackLocations }),
  };
}

/** One whose value is not known is left out, and is refused where a script uses it. */
function placeholdersIn(reading: Reading): Placeholder[] {
  return [...reading.settings].flatMap(([key, { value: written }]) => {
    const name = /^flyway\.placeholders\.(.+)/.exec(key)?.[1];
    if (name === undefined || written instanceof Unknown) return [];
    const value = reading.evaluated(`placeholders.${name}`) ?? "";
    return value instanceof Unknown ? [] : { name, value, written };
  });
}

function usualLocations({ root }: ProjectFiles): string[] {
  const usual = RESOURCES.map((folder) => join(root, folder, USUAL_LOCATION)).filter(isFolder);
  return usual.length > 1 ? usual : [];
}

/** Those that exist. Undefined where the settings name none. */
async function locationsIn(reading: Reading, key: string): Promise<string[] | undefined> {
  const written = itemsOf(reading.required(key));
  if (written.length === 0) return undefined;
  const file = reading.settings.get(`flyway.${key.toLowerCase()}`)?.file;
  const isInConfig = file && dirname(dirname(file)) === join(reading.project.root, "config");
  const module =
    file && !isInConfig
      ? dirname(file).replace(/[\\/](src[\\/]\w+[\\/]resources.*|conf(ig)?)$/, "")
      : reading.project.root;
  const found: string[] = [];
  for (const location of written) {
    const [, kind = "classpath", rest = ""] = /^(?:(\w{2,})\*?:)?(.*)$/s.exec(location) ?? [];
    const path = rest.replaceAll("{vendor}", "postgresql").replace(/\/(\*\*)?$/, "");
    if (kind === "filesystem") found.push(...(await foldersAt(path, module)));
    else if (kind !== "classpath") reading.refuse(key, `${key}=${kind}:`);
    else {
      const own = await foldersIn(RESOURCES, path, module);
      found.push(...own);
      const isMissing =
        key === "locations" && own.length === 0 && (await foldersIn(CLASSES, path, module)).length === 0;
      if (isMissing) reading.elsewhere.push(path);
    }
  }
  return found;
}

async function foldersIn(roots: readonly string[], path: string, module: string): Promise<string[]> {
  return (await Promise.all(roots.map((root) => foldersAt(path.replace(/^\//, ""), join(module, root))))).flat();
}

async function foldersAt(path: string, cwd: string): Promise<string[]> {
  if (!/[*?]/.test(path)) return [resolve(cwd, path)].filter(isFolder);
  const { glob } = await import("tinyglobby");
  return (await glob(path, { cwd, onlyDirectories: true, expandDirectories: false })).map((each) => resolve(cwd, each));
}

function databaseIn({ settings, project }: Reading): (NamedDatabase | Unknown)[] {
  const urlAt = (prefix: string): string | Unknown => {
    const value = settings.get(`${prefix}url`)?.value ?? "";
    return value instanceof Unknown ? value : value.replace(WRAPPER, "jdbc:");
  };
  const group = DATABASES.find((prefix) => {
    const url = urlAt(prefix);
    return url instanceof Unknown || /^(["']?jdbc:postgres|\$\{)/.test(url);
  });
  if (group === undefined) return [];
  const login = (...ends: string[]): string | Unknown | undefined =>
    [group.replace(/jdbc$/, ""), ...DATABASES]
      .flatMap((prefix) => ends.map((end) => settings.get(prefix + end)?.value))
      .find(Boolean);
  const url = urlAt(group);
  const user = login("user", "username");
  const password = login("password");
  if (url instanceof Unknown) return [url];
  if (user instanceof Unknown) return [user];
  const file = settings.get(`${group}url`)?.file;
  const origin = file ? portablePath(project.root, file) : project.variables.originOf(url.slice(2, -1));
  // A password that is not known is asked for, and leads to no other database.
  return [{ url, parts: { user, password: password instanceof Unknown ? undefined : password }, origin }];
}
