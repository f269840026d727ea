// Loads a workspace's TypeScript and ES modules as they are written, with no build step.
import { createJiti, type TransformOptions } from "jiti";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { transform, type Transform } from "sucrase";
import { globSync } from "tinyglobby";
import { codeOf, messageOf, UserError } from "../../../errors";
import { refuseConflictMarkers } from "../../sql/conflicts";

/** Turns a TypeScript file into CommonJS with an inline source map, where stripping its types is not enough. */
export type Compiler = (file: string) => string;

const SCRIPT = /(?<!\.d|\.test|\.spec)\.[cm]?[jt]sx?$/;
/** Stands in for an installed package, which Node loads better than any compiler. */
const LOAD_WITH_NODE = `delete require.cache[__filename];
  module.exports = require("node:module").createRequire(__filename)(__filename);`;

export function isInstalled(file: string): boolean {
  return /[\\/]node_modules[\\/]/.test(file);
}

/** What a file exports. It is run only once. */
export function loadModule<T = Record<string, unknown>>(file: string, compiler?: Compiler): T {
  const jiti = createJiti(file, {
    fsCache: false,
    interopDefault: false,
    jsx: true,
    tsconfigPaths: dirname(file),
    transform: (options) => ({ code: commonJs(options, compiler) }),
  });
  return jiti(file);
}

/** The first of `names` that is installed for the code at `path`. */
export function requireTool<T>(path: string, ...names: readonly string[]): T {
  const load = createRequire(join(path, "_"));
  const name = names.find((each) => canResolve(load, each));
  if (name) return load(name);
  const tool = names[0]?.split("/")[0];
  throw new UserError("model", `${tool} is not installed in the workspace.`, {
    cure: `Install the project's packages, with ${tool} among them.`,
  });
}

/** A module's default export, or the module where it has none. A function is called, and a promise awaited. */
export async function configIn<T>(file: string): Promise<T> {
  type Config = T | (() => T);
  const exported = loadModule<Config & { default?: Config }>(file);
  const config = exported.default ?? exported;
  return config instanceof Function ? config() : config;
}

/** The source files that paths, folders and globs stand for. */
export function scriptsMatching(patterns: readonly string[]): string[] {
  // A folder such as "(app)" in the project's own path is not glob syntax.
  const globs = patterns.map((pattern) => pattern.replace(process.cwd(), ".").replaceAll("\\", "/"));
  return globSync(globs, { absolute: true, ignore: ["**/node_modules"] })
    .filter((file) => SCRIPT.test(file))
    .sort();
}

function commonJs({ source, filename: file = "", ts }: TransformOptions, compiler: Compiler | undefined): string {
  if (isInstalled(file) && !ts) return LOAD_WITH_NODE;
  const text = source.replace(/^\uFEFF/, "");
  refuseConflictMarkers({ text, file });
  const isCompiled = ts && compiler;
  const meta = JSON.stringify({ url: pathToFileURL(file), filename: file, dirname: dirname(file) });
  const code = (isCompiled ? compiler(file) : stripped(text, file, ts))
    .replace(/\bimport\.meta\b/g, () => `({ ...${meta}, env: process.env })`)
    // An ES module may declare what CommonJS passes in, which only `var` allows.
    .replace(/\b(const|let) (?=(require|__dirname|__filename)\b)/g, "var ");
  // Node follows a source map in code that is given to `eval`, and not in the code that jiti runs.
  return isCompiled ? `eval(${JSON.stringify(`${code}\n//# sourceURL=${pathToFileURL(file)}`)})` : code;
}

/**
 * Not with jiti's own compiler, which moves every import to the top. A config that calls `dotenv.config()` between two
 * imports, as ts-node allows, would then name another database.
 */
function stripped(code: string, file: string, hasTypes = false): string {
  const transforms: Transform[] = ["imports"];
  if (hasTypes) transforms.push("typescript");
  if (file.endsWith("x")) transforms.push("jsx");
  try {
    return transform(code, { transforms, disableESTransforms: true }).code;
  } catch (cause) {
    const offset = cause instanceof Error && "pos" in cause ? Number(cause.pos) : 0;
    const lines = code.slice(0, offset).split("\n");
    const location = { file, line: lines.length, column: (lines.at(-1)?.length ?? 0) + 1 };
    throw new UserError("model", messageOf(cause), { cure: "Correct the syntax.", location, cause });
  }
}

function canResolve(load: NodeJS.Require, name: string): boolean {
  try {
    load.resolve(name);
    return true;
  } catch (error) {
    if (["MODULE_NOT_FOUND", "ERR_PACKAGE_PATH_NOT_EXPORTED"].includes(codeOf(error) ?? "")) return false;
    throw error;
  }
}
