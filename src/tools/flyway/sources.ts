// Where Flyway's settings come from: scripts, variables, its own files, the framework that runs it, or the build.
import { homedir } from "node:os";
import { basename, join, resolve } from "node:path";
import { mentions } from "../../model/files";
import { Unknown } from "../../unknown";
import { isComputed } from "../../workspace/makefile";
import { entriesOf } from "../../workspace/packages";
import { commandLineOf, type CommandLine } from "../command-line";
import type { ProjectFiles } from "../configuration";
import { itemsOf, valuesOf, type Values } from "../formats";
import type { Setting } from "./setting";
import { Application } from "./spring";

/** The strongest first. */
const HOME_FILES = ["flyway.user.toml", "flyway.toml", "flyway.conf"];
export const OWN_FILES = [...HOME_FILES, "conf/flyway.toml", "conf/flyway.conf"];
const NOT_FOR_DEVELOPMENT = /example|sample|template|test|prod|staging|docker/i;

/** By a key in lower case, without hyphens and without the framework's name: `flyway.defaultschema`. */
export type Settings = ReadonlyMap<string, Setting>;

export async function settingsOf(folder: string, project: ProjectFiles): Promise<Settings> {
  const parents = project.around(folder);
  // The XML parser takes a moment to load, which only a project with Flyway should pay.
  const { gradleSettings, mavenSettings, Poms } = await import("./build-files");
  const poms = new Poms(parents, project);
  const scripts = commandLineOf(project, "flyway", { action: /\bmigrate\b/ });
  const variables = [...fromScripts(scripts, project), ...fromVariables(project)];
  const ofApplication = [
    ...(await new Application(parents, project, poms).settings()),
    ...(await fromFiles(parents.flatMap(dropwizardFiles), variables, project)),
  ];
  // An application that runs its migrations itself does not read the settings of a plugin.
  const ofBuild =
    ofApplication.length > 0 ? [] : [...mavenSettings(poms, project), ...gradleSettings(parents, project)];
  const usual = await fromFiles(
    parents.flatMap((parent) => OWN_FILES.map((name) => join(parent, name))),
    variables,
    project,
  );
  // The command line and the plugins read these, and an application does not. They may be for another project.
  const readsHome = ofApplication.length === 0 && scripts.calls.length + usual.length + ofBuild.length > 0;
  const homeFiles = readsHome ? HOME_FILES.map((name) => join(homedir(), name)) : [];
  const ofUser = await fromFiles(homeFiles, [...variables, ...usual], project);
  const named = await fromNamedFiles(byKey([...variables, ...usual, ...ofBuild, ...ofUser]), variables, project);
  return byKey([...variables, ...named, ...usual, ...ofApplication, ...ofBuild, ...ofUser]);
}

/** The first for each key counts. */
function byKey(settings: readonly [string, Setting][]): Settings {
  return new Map(settings.map(([written, setting]): [string, Setting] => [keyOf(written), setting]).reverse());
}

function keyOf(written: string): string {
  const key = written.toLowerCase().replace(/^(spring|quarkus)\.|^flyway\.(?=flyway\.)/, "");
  return key.startsWith("flyway.placeholders.") ? key : key.replace(/[-_]/g, "");
}

/** The options that every call of `flyway migrate` in the project's scripts has. */
function fromScripts({ calls, file = "" }: CommandLine, project: ProjectFiles): [string, Setting][] {
  const options = calls.map(
    (words) =>
      new Map(
        words.flatMap((word, at): [string, string][] => {
          const [, key, value = words[at + 1] ?? ""] = /^-([a-z][\w.]+)(?:=(.*))?$/s.exec(word) ?? [];
          return key ? [[key, value]] : [];
        }),
      ),
  );
  return [...(options[0] ?? [])].flatMap(([key, text]): [string, Setting][] => {
    if (!options.every((each) => each.has(key))) return [];
    const isPlain = !isComputed(text) && options.every((each) => each.get(key) === text);
    return [[`flyway.${key}`, { value: isPlain ? text : project.computed(`-${key}`, file), file }]];
  });
}

function fromVariables({ variables }: ProjectFiles): [string, Setting][] {
  return variables.names().flatMap((name): [string, Setting][] => {
    const [, group, rest = ""] = /^(?:SPRING_|QUARKUS_)?(FLYWAY|(?<=_)DATASOURCE)_(\w+)$/.exec(name) ?? [];
    const key = rest.replace(/^(PLACEHOLDERS|TAGS|HIKARI|JDBC)_/, "$1.");
    return group ? [[`${group}.${key}`, { value: `\${${name}}`, file: "" }]] : [];
  });
}

/** Those of `configFiles`, of which the last is the strongest. */
async function fromNamedFiles(
  settings: Settings,
  variables: readonly [string, Setting][],
  project: ProjectFiles,
): Promise<[string, Setting][]> {
  const { value, file = "" } = settings.get("flyway.configfiles") ?? {};
  const list = project.evaluated(value, "configFiles", file);
  if (list instanceof Unknown) return [["flyway.url", { value: list, file }]];
  const files = itemsOf(list).map((name) => resolve(project.root, name));
  const missing = files.find((each) => project.text(each) === undefined);
  if (missing === undefined) return fromFiles(files.reverse(), variables, project);
  const unknown = new Unknown(`Flyway's configFiles names ${missing}, which does not exist.`, "Create it.");
  return [["flyway.url", { value: unknown, file }]];
}

/** The chosen environment of TOML files outranks the rest. */
async function fromFiles(
  files: readonly string[],
  variables: readonly [string, Setting][],
  project: ProjectFiles,
): Promise<[string, Setting][]> {
  const read: { file: string; values: Values }[] = [];
  for (const file of new Set(files)) {
    const text = project.text(file, { isLarge: true });
    if (text !== undefined) read.push({ file, values: await valuesOf({ file, text }) });
  }
  const settings = read.map(({ file, values }) =>
    Object.entries(values).map(([key, text = ""]): [string, Setting] => [
      key,
      { value: withVariables(text) ?? project.computed(key, file), file },
    ]),
  );
  const { value, file = "" } = byKey([...variables, ...settings.flat()]).get("flyway.environment") ?? {};
  const environment = project.evaluated(value, "environment", file) ?? "default";
  if (environment instanceof Unknown) return [["flyway.url", { value: environment, file }], ...settings.flat()];
  const prefix = `environments.${environment}.`;
  const chosen = settings
    .flat()
    .flatMap(([key, setting]): [string, Setting][] =>
      key.startsWith(prefix) ? [[`flyway.${key.slice(prefix.length)}`, setting]] : [],
    );
  return [...chosen, ...settings.flat()];
}

/** Flyway writes `${NAME}` or `${env.NAME}`. Undefined for its other resolvers, such as `${vault.name}`. */
function withVariables(text: string): string | undefined {
  const plain = text.replaceAll("${env.", "${");
  return /\$\{(?!\w+(\}|:?[-+?]))[^}]*\}/.test(plain) ? undefined : plain.replace(/\$(?!\{)/g, "\\$&");
}

/** They may have any name. `app.yml` outranks `app.dev.yml`, as the first is the developer's own copy. */
function dropwizardFiles(folder: string): string[] {
  return entriesOf(folder)
    .filter(({ name }) => /\.ya?ml$/.test(name) && !NOT_FOR_DEVELOPMENT.test(name))
    .map(({ name }) => join(folder, name))
    .filter((file) => mentions(file, /^\s+driverClass:\s*["']?org\.postgresql/m))
    .sort((a, b) => basename(a).length - basename(b).length);
}
