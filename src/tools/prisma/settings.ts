import { existsSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { filesBelow, isFolder } from "../../model/files";
import { isInside, portablePath } from "../../paths";
import { Unknown } from "../../unknown";
import type { NamedDatabase } from "../../workspace/connection";
import { variableOf } from "../../workspace/named-databases";
import { commandLineOf } from "../command-line";
import { fromVariable, verbatim, type Configuration, type ProjectFiles } from "../configuration";
import { databasesAt } from "../databases";
import { itemsOf } from "../formats";
import type { Script, ScriptSettings } from "../script";

const CONFIGS = ["prisma.config", ".config/prisma"].flatMap((stem) =>
  ["ts", "js", "mts", "mjs", "cts", "cjs"].map((ending) => `${stem}.${ending}`),
);
/** Prisma's own migrations go past a pooler by the first. */
const URLS = ["directUrl", "url"];
/** `migrate deploy` is for other stages. */
const CALLS = { program: "prisma", action: /^(migrate dev|db push)\b/ };

function configAround(schema: string, project: ProjectFiles): Script | undefined {
  const file = project.nearest(CONFIGS, isFolder(schema) ? schema : dirname(schema))?.file;
  const command = file && `load ${portablePath(project.root, file)} and what it imports`;
  return command
    ? { ...CALLS, tool: "prisma", file, cwd: dirname(file).replace(/[\\/]\.config$/, ""), command }
    : undefined;
}

function pathAt(settings: ScriptSettings, key: string): string | undefined | Unknown {
  const path = settings.text(key);
  return typeof path === "string" ? resolve(dirname(settings.file), path) : path;
}

/** A repository may have several schemas, and a config for one of them. */
function isAbout(schema: string, settings: ScriptSettings): boolean {
  const its = pathAt(settings, "schema");
  return typeof its !== "string" || isInside(its, schema) || isInside(schema, its);
}

/** The folder of migrations that the config names goes with its schema, wherever that is. */
export async function migrationsOf(schema: string, project: ProjectFiles): Promise<string | undefined> {
  const script = configAround(schema, project);
  const settings = script && (await import("../script")).readScript(script, project);
  const path = settings && isAbout(schema, settings) ? pathAt(settings, "migrations.path") : undefined;
  return typeof path === "string" ? path : undefined;
}

/** Prisma keeps its migrations beside its schema. */
export async function schemaOf(folder: string): Promise<string | undefined> {
  const beside = basename(folder) === "migrations" ? ["schema.prisma", "schema"] : [];
  return beside
    .map((name) => join(dirname(folder), name))
    .find((path) => (isFolder(path) ? filesBelow(path, /\.prisma$/).length > 0 : existsSync(path)));
}

export async function configure(path: string, project: ProjectFiles): Promise<Configuration> {
  const script = configAround(path, project);
  const named = ofDatasource(path, project);
  if (!script) {
    const line = commandLineOf(project, CALLS.program, CALLS);
    return { databases: line.unknownVariables ? [line.unknownVariables] : named, variables: line.project.variables };
  }
  const { configureScript } = await import("../script");
  const args = named.flatMap(({ url }) => variableOf(url) ?? []);
  return configureScript({ ...script, args }, project, (settings) => {
    if (!isAbout(path, settings)) return { databases: named };
    const folder = pathAt(settings, "migrations.path") ?? join(isFolder(path) ? path : dirname(path), "migrations");
    return {
      databases: databasesOf(settings, named),
      ignore: [...externalOf(settings, "table"), ...externalOf(settings, "enum")],
      ...(folder instanceof Unknown ? { unknownFolder: folder } : { namedFolder: folder }),
    };
  });
}

/** The config's datasource takes the place of the schema's. */
function databasesOf(settings: ScriptSettings, named: NamedDatabase[]): (NamedDatabase | Unknown)[] {
  const urls = databasesAt(settings, { prefix: "datasource.", urls: URLS });
  if (urls.length > 0) return urls;
  return named.length > 0 && settings.unknownVariables ? [settings.unknownVariables] : named;
}

function externalOf(settings: ScriptSettings, kind: string): (string | Unknown)[] {
  const names = settings.text(`${kind}s.external`);
  return names instanceof Unknown ? [names] : itemsOf(names).map((name) => `${kind}:${name}`);
}

function ofDatasource(path: string, project: ProjectFiles): NamedDatabase[] {
  return (isFolder(path) ? filesBelow(path, /\.prisma$/) : [path]).flatMap((file) => {
    const block = /^\s*datasource\s+\w+\s*\{[^]*?^\s*\}/m.exec(project.text(file, { isLarge: true }) ?? "")?.[0] ?? "";
    return URLS.flatMap((key) => {
      const [, variable, url] =
        new RegExp(`^\\s*${key}\\s*=\\s*(?:env\\(\\s*"([^"]+)"|"(.+?)")`, "m").exec(block) ?? [];
      if (variable) return fromVariable(variable);
      return url ? { url: verbatim(url), origin: portablePath(project.root, file) } : [];
    });
  });
}
