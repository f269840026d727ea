// An Ecto repository's development database. A value is understood as plain text or as a variable with a default.
import { dirname, join } from "node:path";
import { portablePath } from "../paths";
import { Unknown } from "../unknown";
import type { NamedDatabase } from "../workspace/connection";
import { verbatim, type ProjectFiles } from "./configuration";
import { knownParts } from "./databases";

/** Its indentation, its repository and its options. */
const REPO = /^([ \t]*)config[ (]\s*:\w+,\s*([\w.]*Repo\w*),((?:.*,[ \t]*\n|[ \t]*\n(?=[ \t]))*.*)/gm;
const ONLY_IN_PRODUCTION = /^if config_env\(\) == :prod do\n[^]*?^end\b/gm;
const LITERAL = String.raw`"[^"#\\]*"|\d+`;
const VARIABLE = new RegExp(
  String.raw`^System\.(?:get_env|fetch_env!)\("(\w+)"(?:,\s*(${LITERAL})\)|\)\s*\|\|\s*(${LITERAL})|\))$`,
);
const KEYS = ["url", "hostname", "socket_dir", "port", "database", "username", "password"];

type Options = Map<string, string | Unknown>;

export function databasesOf(project: ProjectFiles): (NamedDatabase | Unknown)[] {
  const found = project.nearest(["config/dev.exs"]);
  if (!found) return [];
  const folder = dirname(found.file);
  const imported = [...withoutComments(found.text).matchAll(/\bimport_config[ (]\s*"([^"#]+)"/g)];
  const names = ["config.exs", "dev.exs", ...imported.map(([, name = ""]) => name), "runtime.exs"];
  const repos = new Map<string, Options>();
  // Each file adds to those before it.
  for (const file of names.map((name) => join(folder, name))) {
    const code = withoutComments(project.text(file) ?? "").replace(ONLY_IN_PRODUCTION, "");
    for (const [, indentation, repo = "", list = ""] of code.matchAll(REPO)) {
      const options = optionsIn(list, indentation !== "", file, project);
      repos.set(repo, new Map([...(repos.get(repo) ?? []), ...options]));
    }
  }
  const all = [...repos.values()].map((options) => databasesIn(options, portablePath(project.root, found.file)));
  const named = all.filter((databases) => databases.length > 0);
  if (named.length === 1) return named.flat();
  return named
    .flatMap((databases) => databases.slice(0, 1))
    .map((each) => (each instanceof Unknown ? each : { ...each, isOneOfSeveral: true }));
}

const withoutComments = (code: string): string =>
  code
    .replaceAll("\r", "")
    .replace(/^\s*#.*\n/gm, "")
    .replace(/,[ \t]+#.*/g, ",");

/** An indented call is under a condition. */
function optionsIn(list: string, isConditional: boolean, file: string, project: ProjectFiles): Options {
  if (!/^\s*\[?\s*\w+:/.test(list)) return new Map([["url", project.computed("The repository's configuration", file)]]);
  const options: Options = new Map();
  for (const key of KEYS) {
    const code = new RegExp(String.raw`(?:^|,)\s*\[?${key}:\s*([^]*?)\s*(?:,\s*\w+:|,?\s*$)`).exec(list)?.[1];
    if (code !== undefined) options.set(key, (isConditional ? undefined : textOf(code)) ?? project.computed(key, file));
  }
  return options;
}

function databasesIn(options: Options, origin: string): (NamedDatabase | Unknown)[] {
  const url = options.get("url");
  if (url instanceof Unknown) return [url];
  const parts = knownParts({
    host: options.get("socket_dir") ?? options.get("hostname") ?? "${PGHOST:-localhost}",
    port: options.get("port"),
    dbname: options.get("database"),
    user: options.get("username"),
    password: options.get("password"),
  });
  if (parts instanceof Unknown) return [parts];
  return [...(url ? [{ url, parts, origin }] : []), ...(parts.dbname ? [{ url: "postgres://", parts, origin }] : [])];
}

function textOf(code: string): string | undefined {
  const bare = code.replace(/^String\.to_integer\((.*)\)$|\s*\|>\s*String\.to_integer(?:\(\))?$/, "$1");
  const [, name, given, orElse] = VARIABLE.exec(bare) ?? [];
  const fallback = given ?? orElse;
  if (name) return fallback ? `\${${name}:-${textOf(fallback)}}` : `\${${name}}`;
  return new RegExp(`^(${LITERAL})$`).test(bare) ? verbatim(bare.replaceAll('"', "")) : undefined;
}
