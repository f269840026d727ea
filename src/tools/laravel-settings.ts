// config/database.php. A value is understood as plain text or as env() with a default. For anything else, Laravel is asked.
import { join } from "node:path";
import * as v from "valibot";
import { bundledFile } from "../model/orm/bundled";
import { portablePath } from "../paths";
import { Unknown } from "../unknown";
import type { NamedDatabase } from "../workspace/connection";
import { anyOf, refusedCall } from "./calls";
import { verbatim, type Answer, type Configuration, type ProjectFiles } from "./configuration";
import { knownParts, type Settings } from "./databases";
import { REDIRECT } from "./programs";

const LITERAL = String.raw`(?:'([^'\\]*)'|"([^"\\$]*)"|(\d+)|null)`;
const VALUE = new RegExp(String.raw`^(?:${LITERAL}|env\(\s*["'](\w+)["']\s*(?:,\s*${LITERAL}\s*)?\))\s*(?:,|$)`);
const STRING_OR_COMMENT = /('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")|\/\*[^]*?\*\/|(?:\/\/|#).*/g;
/** The framework's own, for an application that has no such file. */
const USUAL = `return ['default' => env('DB_CONNECTION', 'pgsql'), 'connections' => ['pgsql' => [
  'url' => env('DB_URL'), 'host' => env('DB_HOST', '127.0.0.1'), 'port' => env('DB_PORT', '5432'),
  'database' => env('DB_DATABASE'), 'username' => env('DB_USERNAME'), 'password' => env('DB_PASSWORD')]]];`;

const differenceIn = anyOf("--path", "--database", "--schema-path");

/** `home` is the folder of artisan. */
export function configure(home: string, command: string, given: ProjectFiles): Configuration {
  // Laravel loads one file, and none of the others that may lie beside it.
  const named = join(home, `.env.${process.env.APP_ENV}`);
  const envFile = process.env.APP_ENV && given.text(named) !== undefined ? named : join(home, ".env");
  const project = given.loading({ files: [envFile], isExclusive: true });
  const file = join(home, "config", "database.php");
  return {
    databases: databasesIn(file, home, project),
    variables: project.variables,
    refusal: refusedCall(project, { label: "Laravel", programs: ["artisan"], verb: "migrate", differenceIn }),
    probe: { command, inputs: [file], run: () => askLaravel(file, home, project) },
  };
}

function databasesIn(file: string, home: string, project: ProjectFiles): (NamedDatabase | Unknown)[] {
  const computed = project.computed("The default connection", file);
  const isCached = project.text(join(home, "bootstrap", "cache", "config.php"), { isLarge: true }) !== undefined;
  const code = (project.text(file) ?? USUAL).replace(STRING_OR_COMMENT, (_, string?: string) => string ?? "");
  const top = arrayAfter(code, /\breturn\s*\[/);
  const name = project.evaluated(top && valueIn(top.own, "default", computed), "default", file);
  const key = typeof name === "string" && /^\w+$/.test(name) && new RegExp(String.raw`["']${name}["']\s*=>\s*\[`);
  const connection = key && arrayAfter(top?.all ?? "", key);
  if (isCached || !connection || /["'](read|write)["']\s*=>|\.\.\./.test(connection.own)) return [computed];
  return databasesAt({ project, file, written: (part) => valueIn(connection.own, part, project.computed(part, file)) });
}

/** The text of the array that `start` opens: `all` of it, and its `own`, without what the arrays in it hold. */
function arrayAfter(code: string, start: RegExp): { all: string; own: string } | undefined {
  const opening = start.exec(code);
  if (!opening) return undefined;
  const rest = code.slice(opening.index + opening[0].length);
  let own = "";
  let depth = 0;
  for (const { 0: token, index } of rest.matchAll(/'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|[^]/g)) {
    // What follows it, such as `+ $more`, may change it.
    if (token === "]" && depth === 0)
      return /^\]\s*[,;\]]/.test(rest.slice(index)) ? { all: rest.slice(0, index + 1), own } : undefined;
    if (depth === 0) own += token;
    if (token === "[") depth++;
    if (token === "]") depth--;
  }
  return undefined;
}

function valueIn(entries: string, key: string, computed: Unknown): string | undefined | Unknown {
  const code = entries
    .split(new RegExp(String.raw`["']${key}["']\s*=>\s*`))
    .slice(1)
    .at(-1);
  if (code === undefined) return undefined;
  const match = VALUE.exec(code);
  if (!match) return computed;
  const [, single, double, number, variable, ...defaults] = match;
  const text = verbatim([single, double, number, ...defaults].find(Boolean) ?? "");
  return variable ? `\${${variable}:-${text}}` : text || undefined;
}

function databasesAt({ project, file, written }: Settings): (NamedDatabase | Unknown)[] {
  const schema = written("search_path") ?? written("schema");
  const parts = knownParts({
    host: written("host"),
    port: written("port"),
    dbname: written("database"),
    user: written("username"),
    password: written("password"),
    schema: schema === "public" ? undefined : schema,
  });
  const url = written("url");
  if (url instanceof Unknown) return [url];
  if (parts instanceof Unknown) return [parts];
  const variable = /^\$\{(\w+):-/.exec(parts.dbname ?? "")?.[1];
  const isSet = variable !== undefined && project.variables.raw(variable) !== undefined;
  const origin = isSet ? project.variables.originOf(variable) : portablePath(project.root, file);
  return [...(url ? [{ url: url.replace(/:-\}$/, "}"), parts, origin }] : []), { url: "postgres://", parts, origin }];
}

async function askLaravel(file: string, home: string, project: ProjectFiles): Promise<Answer> {
  const { ask } = await import("./probes/ask");
  const invocation = {
    command: "php",
    args: [bundledFile("probes/laravel.php"), "--version"],
    cwd: home,
    env: REDIRECT.php(),
  };
  const { json, inputs } = await ask({ invocation, subject: portablePath(project.root, file) }, project);
  const Connection = v.fallback(v.record(v.string(), v.unknown()), {});
  const own = v.parse(Connection, json);
  const settings = { ...own, ...v.parse(Connection, own.write) };
  const written = (key: string): string | undefined => verbatim(String(settings[key] ?? "")) || undefined;
  return { databases: settings.driver === "pgsql" ? databasesAt({ project, file, written }) : [], inputs };
}
