// What atlas.hcl says of a folder of migrations, in the environment that a developer uses.
import { dirname, resolve } from "node:path";
import { portablePath } from "../../paths";
import { qualified } from "../../postgres/quote";
import { Unknown } from "../../unknown";
import { isComputed } from "../../workspace/makefile";
import { commandLineOf, type CommandLine } from "../command-line";
import { verbatim, type Configuration, type ProjectFiles } from "../configuration";
import { blocksIn, parseHcl, type Block } from "./hcl";

export const REVISIONS = "atlas_schema_revisions";
const FOR_DEVELOPMENT = ["local", "dev", "development"];
const NOT_FOR_DEVELOPMENT = /prod|stag|test|\bci\b|release/i;
/** Lockstep follows these settings of `migration`, or they do not change what a migration does. */
const KNOWN = [
  "dir",
  "format",
  "baseline",
  "exec_order",
  "revisions_schema",
  "lock_timeout",
  "lock_name",
  "skip_lock",
  "skip_report",
  "tx_mode",
  "allow_dirty",
  "exclude",
];
const MAX_NESTING = 8;

/** Text with variables as lockstep.json writes them. Undefined where the file leaves the value to the command line. */
type Value = string | undefined | Unknown;

class ProjectFile {
  constructor(
    private readonly top: Block,
    readonly file: string,
    private readonly project: ProjectFiles,
    /** The variables that the command line sets. */
    private readonly given: ReadonlyMap<string, Value>,
  ) {}

  value(block: Block | undefined, key: string): Value {
    const code = block?.attributes.get(key);
    return code === undefined ? undefined : this.evaluate(code, key, 0);
  }

  expanded(block: Block | undefined, key: string): Value {
    return this.project.evaluated(this.value(block, key), key, this.file);
  }

  /** The environments whose migrations are, or may be, in the folder. */
  environmentsOf(path: string): Block[] {
    return blocksIn(this.top, "env").filter((env) => {
      const dir = this.expanded(blocksIn(env, "migration")[0], "dir") ?? "file://migrations";
      if (dir instanceof Unknown) return true;
      return dir.startsWith("file://") && resolve(dirname(this.file), dir.replace(/^file:\/\/|\?.*/g, "")) === path;
    });
  }

  private evaluate(code: string, key: string, depth: number): Value {
    const computed = this.project.computed(key, this.file);
    if (depth > MAX_NESTING) return computed;
    const [, variable] = /^getenv\("(\w+)"\)$/.exec(code) ?? [];
    if (variable) return `\${${variable}}`;
    const [, escaped] = /^(?:urlescape|urlqueryescape)\((.*)\)$/.exec(code) ?? [];
    if (escaped) {
      const text = this.project.evaluated(this.evaluate(escaped, key, depth + 1), key, this.file);
      return typeof text === "string" ? encodeURIComponent(text) : text;
    }
    const [, scope, name = ""] = /^(var|local)\.([\w-]+)$/.exec(code) ?? [];
    if (scope === "var" && this.given.has(name)) return this.given.get(name);
    if (scope) {
      const homes =
        scope === "var"
          ? blocksIn(this.top, "variable").filter(({ labels }) => labels[0] === name)
          : blocksIn(this.top, "locals");
      const definition = homes
        .map(({ attributes }) => attributes.get(scope === "var" ? "default" : name))
        .find(Boolean);
      return definition === undefined ? undefined : this.evaluate(definition, key, depth + 1);
    }
    if (/^[\w-]+$/.test(code)) return code;
    const parts = /^"(.*)"$/.exec(code)?.[1]?.split(/\$\{((?:"[^"]*"|[^}"])*)\}/);
    if (!parts || parts.some((part, at) => at % 2 === 0 && /["\\]|%\{/.test(part))) return computed;
    const values = parts.map((part, at) => (at % 2 ? this.evaluate(part.trim(), key, depth + 1) : verbatim(part)));
    if (values.every((each) => typeof each === "string")) return values.join("") || undefined;
    return values.find((each) => each instanceof Unknown) ?? computed;
  }
}

/** The options in the project's scripts outrank atlas.hcl. */
export async function configure(path: string, project: ProjectFiles): Promise<Configuration> {
  const line = commandLineOf(project, "atlas", { path, flags: ["--dir"], action: /\bmigrate apply\b/ });
  const databases = line.databases({ url: ["-u", "--url"] });
  const schema = line.value("--revisions-schema");
  const order = line.value("--exec-order");
  const skips = order instanceof Unknown || order === "linear-skip";
  const unfollowed = skips ? "--exec-order" : line.value("--to-version") && "--to-version";
  return {
    ...fromProjectFile(path, line),
    ...(databases.length > 0 && { databases }),
    ...historyIn(schema),
    ...baselineIn(line.value("--baseline")),
    ...(unfollowed && refusalOf(unfollowed, portablePath(project.root, line.file ?? path))),
  };
}

function historyIn(schema: Value): Configuration {
  return schema ? { historyTable: schema instanceof Unknown ? schema : qualified(schema, REVISIONS) } : {};
}

function baselineIn(baseline: Value): Configuration {
  if (baseline instanceof Unknown) return { refusal: baseline.refusal("settings").problem };
  return baseline ? { baseline } : {};
}

function refusalOf(setting: string, origin: string): Configuration {
  const message = `${setting} in ${origin} changes what runs, and Lockstep does not follow it.`;
  return { refusal: { code: "settings", message, cure: "Run these migrations with Atlas." } };
}

/** What the calls set with --var. One that they set in several ways is unknown. */
function variablesGivenBy({ calls, project, file = "" }: CommandLine): Map<string, Value> {
  const given = new Map<string, Value>();
  for (const word of calls.flatMap((words) => words.filter((_, at) => words[at - 1] === "--var"))) {
    const name = word.replace(/=.*/s, "");
    const value = word.slice(name.length + 1);
    const isPlain = !isComputed(value) && (given.get(name) ?? value) === value;
    given.set(name, isPlain ? value : project.computed(`--var ${name}`, file));
  }
  return given;
}

function fromProjectFile(path: string, line: CommandLine): Configuration {
  const { project } = line;
  const found = project.nearest(["atlas.hcl"], path);
  if (!found) return {};
  const hcl = new ProjectFile(parseHcl(found.text, found.file), found.file, project, variablesGivenBy(line));
  const all = hcl.environmentsOf(path);
  const own = [line.value("--env"), ...FOR_DEVELOPMENT]
    .filter(Boolean)
    .map((name) => all.find(({ labels }) => labels[0] === name))
    .find(Boolean);
  const likely = own ? [own] : all.filter(({ labels }) => !NOT_FOR_DEVELOPMENT.test(labels[0] ?? ""));
  const origin = portablePath(project.root, found.file);
  /** What all of them say. */
  const agreed = (key: string, values: readonly Value[]): Value => {
    const given = [...new Set(values)].filter((each) => each !== undefined);
    if (given.length <= 1) return given[0];
    return new Unknown(`The environments of ${origin} differ in ${key}.`, 'Name the one that is yours "local".');
  };
  const url = agreed(
    "url",
    likely.map((env) => hcl.value(env, "url")),
  );
  const schema = agreed(
    "revisions_schema",
    likely.map((env) => hcl.expanded(blocksIn(env, "migration")[0], "revisions_schema")),
  );
  const baseline = agreed(
    "baseline",
    likely.map((env) => hcl.expanded(blocksIn(env, "migration")[0], "baseline")),
  );
  const [unfollowed] = likely.flatMap((env) => unfollowedIn(env, hcl));
  return {
    databases: url === undefined ? [] : [url instanceof Unknown ? url : { url, origin }],
    ...historyIn(schema),
    ...baselineIn(baseline),
    ...(unfollowed && refusalOf(unfollowed, origin)),
  };
}

function unfollowedIn(env: Block, hcl: ProjectFile): string[] {
  const [migration] = blocksIn(env, "migration");
  const is = (key: string, pattern: RegExp): boolean => {
    const value = hcl.expanded(migration, key);
    return value instanceof Unknown || pattern.test(value ?? "");
  };
  const checks = blocksIn(env, "check").filter(({ labels }) => labels[0] === "migrate_apply");
  const keys = [...(migration?.attributes.keys() ?? [])].filter((key) => !KNOWN.includes(key));
  return [
    // A computed folder is most often one of templates, whose files are not the SQL that runs.
    ...(is("dir", /[?&]format=(?!atlas)/) ? ["migration.dir"] : []),
    ...(is("format", /^(?!atlas$)./i) ? ["migration.format"] : []),
    ...(is("exec_order", /linear.skip/i) ? ["migration.exec_order"] : []),
    ...keys.map((key) => `migration.${key}`),
    ...(checks.length > 0 ? ['check "migrate_apply"'] : []),
    ...(migration?.blocks.flatMap(({ type }) => (type === "repo" ? [] : `migration.${type}`)) ?? []),
    ...([...env.attributes.values()].some((code) => /^\[?hook\./.test(code)) ? ["A hook"] : []),
  ];
}
