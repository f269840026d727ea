import { dirname, resolve } from "node:path";
import { filesBelow, isFolder } from "../../model/files";
import { isInside, portablePath } from "../../paths";
import type { NamedDatabase } from "../../workspace/connection";
import { fromVariable, verbatim, type Configuration, type ProjectFiles } from "../configuration";
import { databasesIn } from "../databases";
import { itemsOf, type Values } from "../formats";

const CONFIGS = ["prisma.config", ".config/prisma"].flatMap((stem) =>
  ["ts", "js", "mts", "mjs", "cts", "cjs"].map((ending) => `${stem}.${ending}`),
);
/** Prisma's own migrations go past a pooler by the first. */
const URLS = ["directUrl", "url"];

interface Config {
  readonly file: string;
  readonly values: Values;
  /** The absolute path at a key. */
  path(key: string): string | undefined;
}

async function configOf(schema: string, project: ProjectFiles): Promise<Config | undefined> {
  const found = project.nearest(CONFIGS, dirname(schema));
  if (!found) return undefined;
  const values = (await import("../script-config")).valuesOfScript(found);
  const path = (key: string): string | undefined => {
    const written = project.expanded(values[key]);
    return written && resolve(dirname(found.file), written);
  };
  // A repository may have several schemas, and a config for one of them.
  const its = path("schema") ?? schema;
  return isInside(its, schema) || isInside(schema, its) ? { file: found.file, values, path } : undefined;
}

/** The folder of migrations that the config names goes with its schema, wherever that is. */
export async function migrationsOf(schema: string, project: ProjectFiles): Promise<string | undefined> {
  return (await configOf(schema, project))?.path("migrations.path");
}

export async function configure(path: string, project: ProjectFiles): Promise<Configuration> {
  const config = await configOf(path, project);
  const external = (kind: string): string[] =>
    itemsOf(config?.values[`${kind}s.external`]).map((name) => `${kind}:${name}`);
  return {
    databases: [
      ...(config ? databasesIn(project, config.file, config.values, { prefix: "datasource.", urls: URLS }) : []),
      ...ofDatasource(path, project),
    ],
    ignore: [...external("table"), ...external("enum")],
  };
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
