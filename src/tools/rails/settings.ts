// config/database.yml. Its ERB is not run: a variable with its default is understood, and anything else is unknown.
import { portablePath } from "../../paths";
import type { NamedDatabase } from "../../workspace/connection";
import { verbatim, type ProjectFiles } from "../configuration";
import { valuesOf } from "../formats";

const LITERAL = String.raw`(?:"([^"#]*)"|'([^']*)'|(\d+))`;
const VARIABLE = new RegExp(
  String.raw`^ENV(?:\[|\.fetch\(?\s*)["'](\w+)["']\s*[\])]?(?:\.presence)?\s*(?:(?:,|\{|\|\|)\s*(?:${LITERAL}|nil)\s*[)}]?)?(?:\.to_i)?$`,
);
const KEYS = {
  host: "host",
  port: "port",
  dbname: "database",
  user: "username",
  password: "password",
  schema: "schema_search_path",
};

export async function databasesOf(project: ProjectFiles): Promise<NamedDatabase[]> {
  const { file = "", text = "" } = project.nearest(["config/database.yml"]) ?? {};
  const tags: (string | undefined)[] = [];
  const plain = text
    .replace(/<%=(.*?)-?%>/gs, (_, code: string) => `ERB${tags.push(variableIn(code.trim())) - 1}_`)
    .replace(/<%.*?%>/gs, "");
  const values = await valuesOf({ file, text: plain });
  // With several databases, the first is the primary one.
  const key = Object.keys(values).find((each) => /^development\.(\w+\.)?(database|url)$/.test(each));
  const prefix = key?.replace(/\w+$/, "");
  const filled = (name: string): string | undefined =>
    values[prefix + name] &&
    verbatim(values[prefix + name] ?? "").replace(/ERB(\d+)_/g, (tag, at: string) => tags[Number(at)] ?? tag);
  const parts = Object.fromEntries(Object.entries(KEYS).map(([part, name]) => [part, filled(name)]));
  const [url, origin] = [filled("url"), portablePath(project.root, file)];
  const isUnknown = [url, ...Object.values(parts)].some((value) => /ERB\d+_/.test(value ?? ""));
  if (!key || isUnknown || !/^postg/.test(values[`${prefix}adapter`] ?? "postgresql")) return [];
  return [...(url ? [{ url, parts, origin }] : []), ...(parts.dbname ? [{ url: "postgres://", parts, origin }] : [])];
}

function variableIn(code: string): string | undefined {
  const [, name, ...literals] = VARIABLE.exec(code) ?? [];
  return name && `\${${name}:-${verbatim(literals.find(Boolean) ?? "")}}`;
}
