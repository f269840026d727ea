// Flyway's settings, from its own files or from those of the framework that runs it: Spring, Quarkus or Dropwizard.
import { basename, dirname, join, resolve } from "node:path";
import { isFolder } from "../../model/files";
import { isInside, portablePath } from "../../paths";
import { ident } from "../../postgres/quote";
import type { NamedDatabase } from "../../workspace/connection";
import { entriesOf } from "../../workspace/packages";
import type { Configuration, ProjectFiles } from "../configuration";
import { itemsOf, valuesOf } from "../formats";

/** Both are on the class path while developing. */
const RESOURCES = ["src/dev/resources", "src/main/resources"];
const USUAL_LOCATION = "db/migration";
const SPRING = ["-local", "-dev", "-development", ""].flatMap((profile) =>
  ["properties", "yml", "yaml"].map((end) => `application${profile}.${end}`),
);
/** The strongest first. */
const NAMES = [
  ...["flyway.user.toml", "flyway.toml", "flyway.conf", "conf/flyway.toml", "conf/flyway.conf"],
  ...["config", ".", ...RESOURCES.flatMap((folder) => [`${folder}/config`, folder])].flatMap((folder) =>
    SPRING.map((name) => `${folder}/${name}`),
  ),
];
const NOT_FOR_DEVELOPMENT = /example|sample|template|test|prod|staging|docker/i;
/** Where a database may be, the strongest first. The last two are Dropwizard's. */
const DATABASES = ["flyway", "datasource", "datasource.jdbc", "db", "database"];

interface Setting {
  /** With its variables as lockstep.json writes them. */
  readonly value: string;
  readonly file: string;
}

/** By a key in lower case, without hyphens and without the framework's name: `flyway.defaultschema`. */
type Settings = ReadonlyMap<string, Setting>;

export async function configure(path: string, project: ProjectFiles): Promise<Configuration> {
  const settings = await settingsOf(path, project);
  const value = (key: string): string | undefined => project.expanded(settings.get(`flyway.${key}`)?.value);
  const placeholders = [...settings].flatMap(([key, setting]) => {
    const [name, text] = [
      /^flyway\.placeholders\.(.+)/.exec(key)?.[1],
      setting.value && project.expanded(setting.value),
    ];
    return name && text !== undefined ? [[name, text]] : [];
  });
  const table = value("table");
  const locations = locationsIn(settings, project);
  return {
    databases: databaseIn(settings, project),
    schema: value("defaultschema") ?? itemsOf(value("schemas"))[0],
    historyTable: table && ident(table),
    placeholders: value("placeholderreplacement") === "false" ? false : Object.fromEntries(placeholders),
    ...(locations.length > 1 && { locations }),
  };
}

/** Several locations are one folder of migrations: the one that holds them all. */
export async function folders(project: ProjectFiles): Promise<string[]> {
  const [first, ...others] = locationsIn(await settingsOf(project.root, project), project);
  const holdsAll = (folder: string): boolean => others.every((other) => isInside(folder, other));
  return first ? project.around(first).filter(holdsAll).slice(0, 1) : [];
}

function locationsIn(settings: Settings, project: ProjectFiles): string[] {
  const setting = settings.get("flyway.locations");
  const module = setting?.file
    ? dirname(setting.file).replace(/[\\/](src[\\/]\w+[\\/]resources.*|conf(ig)?)$/, "")
    : project.root;
  const usual = RESOURCES.map((folder) => join(module, folder, USUAL_LOCATION)).filter(isFolder);
  if (!setting) return usual.length > 1 ? usual : [];
  return itemsOf(project.expanded(setting.value))
    .map((location) => location.replaceAll("{vendor}", "postgresql").replace(/\/\*\*$/, ""))
    .flatMap((location) =>
      location.startsWith("filesystem:")
        ? resolve(module, location.slice("filesystem:".length))
        : RESOURCES.map((folder) => join(module, folder, location.replace(/^classpath:/, ""))),
    )
    .filter(isFolder);
}

function databaseIn(settings: Settings, { root, variables }: ProjectFiles): NamedDatabase[] {
  const group = DATABASES.find((name) => /^(["']?jdbc:postgres|\$\{)/.test(settings.get(`${name}.url`)?.value ?? ""));
  const url = settings.get(`${group}.url`);
  if (!url) return [];
  const login = (...ends: string[]): string | undefined =>
    [group, ...DATABASES].flatMap((name) => ends.map((end) => settings.get(`${name}.${end}`)?.value)).find(Boolean);
  const origin = url.file ? portablePath(root, url.file) : variables.originOf(url.value.slice(2, -1));
  return [{ url: url.value, parts: { user: login("user", "username"), password: login("password") }, origin }];
}

async function settingsOf(folder: string, project: ProjectFiles): Promise<Settings> {
  const parents = project.around(folder);
  const files = [
    ...parents.flatMap((parent) => NAMES.map((name) => join(parent, name))),
    ...parents.flatMap((parent) => dropwizardFiles(parent, project)),
  ];
  const found: [string, Setting][] = project.variables.names().flatMap((name) => {
    const [, group, rest = ""] = /^(?:SPRING_|QUARKUS_)?(FLYWAY|(?<=_)DATASOURCE)_(\w+)$/.exec(name) ?? [];
    const key = rest.startsWith("PLACEHOLDERS_") ? rest.replace("_", ".") : rest.replaceAll("_", "");
    return group ? [[`${group}.${key}`.toLowerCase(), { value: `\${${name}}`, file: "" }]] : [];
  });
  for (const file of new Set(files)) {
    const text = project.text(file);
    const values = text === undefined ? {} : await valuesOf({ file, text });
    const environment = `environments.${values["flyway.environment"] ?? "default"}.`;
    for (const [written, value = ""] of Object.entries(values).toSorted(([a], [b]) => a.localeCompare(b))) {
      const key = keyOf(written.startsWith(environment) ? `flyway.${written.slice(environment.length)}` : written);
      found.push([key, { value: withVariables(value, values), file }]);
    }
  }
  return new Map(found.toReversed());
}

function keyOf(written: string): string {
  const key = written.toLowerCase().replace(/^(%dev\.)?(spring|quarkus)\.|^flyway\.(?=flyway\.)/, "");
  return key.startsWith("flyway.placeholders.") ? key : key.replace(/[-_]/g, "");
}

/** Spring writes a default as `${NAME:default}` and may name another setting. Flyway writes `${env.NAME}`. */
function withVariables(value: string, others: Readonly<Record<string, string | undefined>>): string {
  return value
    .replace(/\$\{([\w-]+\.[\w.-]+)\}/g, (reference, key: string) => others[key] ?? reference.replace("{env.", "{"))
    .replace(/\$\{(\w+):(?![-+?])/g, "${$1:-")
    .replace(/\$(?!\{)/g, "\\$&");
}

/** They may have any name. `app.yml` outranks `app.dev.yml`, as the first is the developer's own copy. */
function dropwizardFiles(folder: string, project: ProjectFiles): string[] {
  return entriesOf(folder)
    .filter(({ name }) => /\.ya?ml$/.test(name) && !NOT_FOR_DEVELOPMENT.test(name))
    .map(({ name }) => join(folder, name))
    .filter((file) => /^\s+driverClass:\s*["']?org\.postgresql/m.test(project.text(file, { isLarge: true }) ?? ""))
    .sort((a, b) => basename(a).length - basename(b).length);
}
