// Lets `require` load a workspace's TypeScript and ES modules as they are written, with no build step.
import { createPathsMatcher, getTsconfig } from "get-tsconfig";
import { readFileSync } from "node:fs";
import Module, { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { transform } from "sucrase";
import { globSync } from "tinyglobby";
import { codeOf, messageOf, UserError } from "../../../errors";
import { refuseConflictMarkers } from "../../sql/conflicts";
import { isInstalled } from "./inputs";

/** Turns a TypeScript file into JavaScript, where stripping its types is not enough. */
export type Compiler = (file: string) => string;

type Resolve = (request: string, parent: { filename?: string } | undefined, ...rest: unknown[]) => string;

const TYPESCRIPT = /\.[cm]?tsx?$/;
const SCRIPT = /(?<!\.d|\.test|\.spec)\.[cm]?[jt]sx?$/;
const ES_MODULE = /^\s*(import|export)\b|\bimport\(/m;
const tsconfigs = new Map<string, unknown>();

/** Returns the `require` of code at `path`. */
export function workspaceRequire(path: string, compiler?: Compiler): NodeJS.Require {
  const load = createRequire(join(path, "_"));
  const loadAsItIs = load.extensions[".js"];
  for (const extension of [".js", ".ts", ".tsx", ".mts", ".cts", ".mjs", ".cjs", ".jsx"]) {
    load.extensions[extension] = (module, file) =>
      isInstalled(file) && !TYPESCRIPT.test(file)
        ? loadAsItIs?.(module, file)
        : Reflect.get(module, "_compile").call(module, commonJs(file, compiler), file, "commonjs");
  }
  resolveLikeTypeScript();
  return load;
}

/** The first of `names` that the workspace has installed. */
export function requireTool<T>(load: NodeJS.Require, ...names: readonly string[]): T {
  for (const name of names) if (attempt(() => load.resolve(name))) return load(name);
  const tool = names[0]?.split("/")[0];
  throw new UserError("model", `${tool} is not installed in the workspace.`, {
    cure: `Install the project's packages, with ${tool} among them.`,
  });
}

/** A module's default export, or the module where it has none. A function is called, and a promise awaited. */
export async function configIn<T>(load: NodeJS.Require, file: string): Promise<T> {
  const exported = load(file);
  const config = exported.default ?? exported;
  return typeof config === "function" ? config() : config;
}

/** The source files that paths, folders and globs stand for. */
export function scriptsMatching(patterns: readonly string[]): string[] {
  // A folder such as "(app)" in the project's own path is not glob syntax.
  const globs = patterns.map((pattern) => pattern.replace(process.cwd(), ".").replaceAll("\\", "/"));
  return globSync(globs, { absolute: true, ignore: ["**/node_modules"] })
    .filter((file) => SCRIPT.test(file))
    .sort();
}

function commonJs(file: string, compiler: Compiler | undefined): string {
  const text = readFileSync(file, "utf8").replace(/^\uFEFF/, "");
  refuseConflictMarkers({ text, file });
  const isCompiled = compiler !== undefined && TYPESCRIPT.test(file);
  const hasTypes = !isCompiled && TYPESCRIPT.test(file);
  const code = isCompiled ? compiler(file) : text;
  const meta = JSON.stringify({ url: pathToFileURL(file), filename: file, dirname: dirname(file) });
  const plain = hasTypes || ES_MODULE.test(code) ? stripped(code, file, hasTypes) : code;
  return (
    plain
      .replace(/\bimport\.meta\b/g, () => `({ ...${meta}, env: process.env })`)
      // An ES module may declare what CommonJS passes in, which only `var` allows.
      .replace(/\b(const|let) (?=(require|__dirname|__filename)\b)/g, "var ")
  );
}

function stripped(code: string, file: string, hasTypes: boolean): string {
  try {
    const extra = [...(hasTypes ? ["typescript" as const] : []), ...(file.endsWith("x") ? ["jsx" as const] : [])];
    return transform(code, { transforms: ["imports", ...extra], disableESTransforms: true }).code;
  } catch (cause) {
    const [, message = messageOf(cause), line = "1", column = "1"] =
      /^(.*) \((\d+):(\d+)\)$/.exec(messageOf(cause)) ?? [];
    const location = { file, line: Number(line), column: Number(column) };
    throw new UserError("model", message, { cure: "Correct the syntax.", location, cause });
  }
}

/** Adds tsconfig's `paths` and `baseUrl`, and "./a.js" for a.ts. */
function resolveLikeTypeScript(): void {
  const original: Resolve = Reflect.get(Module, "_resolveFilename");
  const resolve: Resolve = (request, parent, ...rest) => {
    const from = parent?.filename;
    if (!from || isInstalled(from) || Module.isBuiltin(request)) return original.call(Module, request, parent, ...rest);
    const tsconfig = request.startsWith(".") ? null : getTsconfig(from, "tsconfig.json", tsconfigs);
    const aliases = (tsconfig && createPathsMatcher(tsconfig)?.(request)) ?? [];
    for (const name of [...aliases, request]) {
      for (const candidate of [name, name.replace(/\.([cm]?)js(x?)$/, ".$1ts$2")]) {
        const file = attempt(() => original.call(Module, candidate, parent, ...rest));
        if (file) return file;
      }
    }
    return original.call(Module, request, parent, ...rest);
  };
  Reflect.set(Module, "_resolveFilename", resolve);
}

function attempt(resolve: () => string): string | undefined {
  try {
    return resolve();
  } catch (error) {
    if (["MODULE_NOT_FOUND", "ERR_PACKAGE_PATH_NOT_EXPORTED"].includes(codeOf(error) ?? "")) return undefined;
    throw error;
  }
}
