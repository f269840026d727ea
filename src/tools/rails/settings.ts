// config/database.yml. Of its ERB, a variable with its default is understood. For anything else, Rails is asked.
import { dirname, join } from "node:path";
import * as v from "valibot";
import { bundledFile } from "../../model/orm/bundled";
import { portablePath } from "../../paths";
import { Unknown } from "../../unknown";
import type { NamedDatabase } from "../../workspace/connection";
import { parseConnectionString } from "../../workspace/connection-string";
import { MAIN_VARIABLE } from "../../workspace/named-databases";
import { fromVariable, verbatim, type Answer, type ProjectFiles } from "../configuration";
import { knownParts, type Settings } from "../databases";
import { valuesOf } from "../formats";
import { REDIRECT } from "../programs";

const LITERAL = String.raw`(?:"([^"#]*)"|'([^']*)'|(\d+))`;
const VARIABLE = new RegExp(
  String.raw`^ENV(?:\[|\.fetch\(?\s*)["'](\w+)["']\s*[\])]?(?:\.presence)?\s*(?:(?:,|\{|\|\|)\s*(?:${LITERAL}|nil)\s*[)}]?)?(?:\.to_i)?$`,
);
/** Code that may decide which lines count, and output that stands for whole lines. ERB runs in YAML's comments too. */
const DECIDES_LINES = /<%(?![=#%])|^\s*<%=/m;
/** Figaro and others set variables from it. */
const OWN_VARIABLES = "application.yml";
const KEYS = {
  host: "host",
  hostaddr: "hostaddr",
  port: "port",
  dbname: "database",
  user: "username",
  password: "password",
  service: "service",
  schema: "schema_search_path",
};

/** The first development database of the application at or around `folder`. */
export async function databasesOf(project: ProjectFiles, folder = project.root): Promise<(NamedDatabase | Unknown)[]> {
  const { file, text = "" } = project.nearest(["config/database.yml"], folder) ?? {};
  if (!file) return [];
  const setsVariables = /\bENV\b/.test(text) && project.text(join(dirname(file), OWN_VARIABLES)) !== undefined;
  if (setsVariables || DECIDES_LINES.test(text)) {
    const mayOutrankMain = /^\s*(url|\w+_search_path|primary):|<%=.*\bFile\b/m.test(text);
    return [...(mayOutrankMain ? [] : wholeMain(project)), project.computed("The development database", file)];
  }
  const tags: (string | undefined)[] = [];
  const plain = text
    .replace(/<%#.*?%>/gs, "")
    .replace(/<%=(.*?)-?%>/gs, (_, code: string) => `ERB${tags.push(variableIn(code.trim())) - 1}_`);
  const values = await valuesOf({ file, text: plain });
  // With several databases, the first is the primary one.
  const key = Object.keys(values).find((each) => /^development(\.(\w+\.)?(database|url|adapter|service))?$/.test(each));
  const prefix = key?.replace(/(?<=\.)\w+$/, "") ?? "development.";
  function written(name: string): string | undefined | Unknown {
    // An environment may be just its URL.
    const value = key === "development" ? (name === "url" ? values[key] : undefined) : values[prefix + name];
    const filled = value && verbatim(value).replace(/ERB(\d+)_/g, (tag, at: string) => tags[Number(at)] ?? tag);
    return /ERB\d+_/.test(filled ?? "") ? project.computed(`development.${name}`, file ?? "") : filled;
  }
  const name = prefix.split(".")[1] || "primary";
  const variables = [`${name.toUpperCase()}_${MAIN_VARIABLE}`, ...(name === "primary" ? [MAIN_VARIABLE] : [])];
  return databasesAt({ project, file, written }, variables);
}

/** Rails lays the entry's own URL over its parts, or else that of the first of `variables` which is set. */
function databasesAt({ project, file, written }: Settings, variables: readonly string[]): (NamedDatabase | Unknown)[] {
  const adapter = written("adapter");
  if (typeof adapter === "string" && !/^postg|\$/.test(adapter)) return [];
  const origin = portablePath(project.root, file);
  const url = written("url");
  if (url instanceof Unknown) return [url];
  const parts = knownParts(Object.fromEntries(Object.entries(KEYS).map(([part, key]) => [part, written(key)])));
  const urls = [
    ...(url ? [{ url, origin }] : []),
    ...variables.filter((name) => project.variables.raw(name)).map(fromVariable),
  ];
  if (parts instanceof Unknown)
    return [...(url || written("schema_search_path") ? [] : wholeMain(project, urls[0])), parts];
  const inParts = (parts.dbname ?? parts.service) ? [{ url: "postgres://", parts, origin }] : [];
  return [...urls.map((each) => ({ ...each, parts })), ...inParts];
}

/** DATABASE_URL, or another that stands for it, if it leaves nothing of where the database is to the file. */
function wholeMain(project: ProjectFiles, database = fromVariable(MAIN_VARIABLE)): NamedDatabase[] {
  const { host, port, dbname, user } = parseConnectionString(project.expanded(database.url) ?? "") ?? {};
  return host && port && dbname && user ? [database] : [];
}

function variableIn(code: string): string | undefined {
  const [, name, ...literals] = VARIABLE.exec(code) ?? [];
  return name && `\${${name}:-${verbatim(literals.find(Boolean) ?? "")}}`;
}

export async function askRails(home: string, project: ProjectFiles): Promise<Answer> {
  const { ask } = await import("../probes/ask");
  const env = {
    ...REDIRECT.ruby(),
    RUBYOPT: `-rlockstep_reads ${process.env.RUBYOPT ?? ""}`,
    RAILS_ENV: "development",
  };
  const invocation = { command: "ruby", args: [bundledFile("probes/rails.rb")], cwd: home, env };
  const file = join(home, "config", "database.yml");
  const { json, inputs } = await ask({ invocation, subject: portablePath(project.root, file) }, project);
  const settings = v.parse(v.record(v.string(), v.unknown()), json);
  const written = (key: string): string | undefined => verbatim(String(settings[key] ?? "")) || undefined;
  return { databases: databasesAt({ project, file, written }, []), inputs };
}
