// Whether an import may set variables. The project's own modules are followed to any depth, and are only searched.
import { realpathSync } from "node:fs";
import { isBuiltin } from "node:module";
import { dirname, join, resolve } from "node:path";
import { createPathsMatcher, getTsconfig } from "get-tsconfig";
import { readBytes } from "../../files";
import { statsAt } from "../../model/inputs/input";
import { MAX_MODEL_MB } from "../../model/limits";
import { upwardsFrom } from "../../paths";
import { roughTextOf } from "../../text";
import type { ProjectFiles } from "../configuration";

/** Importing these sets no variable. What dotenv-expand does when it is called, Lockstep does itself. */
const UNDERSTOOD =
  /^(dotenv|dotenv-expand|@dotenvx\/dotenvx|reflect-metadata|pg|tsx\/cjs|(?!.*env)@?\w.*[/-]register)$/;
const OF_TOOLS = /^(@prisma\/|(prisma|drizzle-(kit|orm)|knex|sequelize|typeorm)(\/|$))/;
const PACKAGE = /^(@[\w.-]+\/)?\w[\w.-]*/;
const ENDINGS = [".ts", ".js", ".tsx", ".mts", ".cts", ".mjs", ".cjs", ".json"];

const TYPE_IMPORT = /\b(import|export)\s+type\s[\w\s{},*$]*\bfrom\s*["'][^"'\n]*["']/g;
const IMPORT =
  /(?:(\bfrom\s*|\S[ \t]*(?<!;[ \t]*)\b(?:require|import)\s*\(\s*)|\b(?:import|require)\s*\(?\s*)["']([^"'\n]+)["']/g;
const COMPUTED_IMPORT = /\b(require|import)\s*\((?!\s*["'][^"'\n]*["']\s*\))/;
const READ_OF_VARIABLES =
  /(?<!delete )\bprocess\.env(\??\.\w+\b|\[["']\w+["']\])(?!\s*(\?\?|\|\||&&|\+)?=[^=])|\}\s*=\s*process\.env\b/g;
/** Once the plain reads are gone, any other way to the environment may be a loader's. */
const MAY_SET = /dotenv|loadEnv|\bprocess\s*(\??\.\s*env\b|\[)|=\s*process\b(?![.(])|["'](node:)?process["']/i;

interface Import {
  readonly source: string;
  /** The file that has it. */
  readonly from: string;
  /** Otherwise it is there for what it does. */
  readonly isForValues: boolean;
}

export class Imports {
  private readonly seen = new Set<string>();
  private readonly tsconfigs = new Map<string, unknown>();

  constructor(private readonly project: ProjectFiles) {}

  /** True also where that cannot be told. No module is searched twice, so a true answer stands for later imports too. */
  maySetVariables(first: Import): boolean {
    const pending = [first];
    for (const { source, from, isForValues } of pending) {
      if (isBuiltin(source)) continue;
      const file = this.fileOf(source, from);
      if (file === undefined && UNDERSTOOD.test(source)) continue;
      if (!isForValues || /env/i.test(source)) return true;
      if (file === undefined && !this.isPackage(source, from)) return true;
      if (file === undefined || file.endsWith(".json") || this.seen.has(file)) continue;
      this.seen.add(file);
      this.project.asked.add(file);
      const bytes = readBytes(file, MAX_MODEL_MB, "settings");
      const text = bytes && roughTextOf(bytes).replace(TYPE_IMPORT, "");
      if (text === undefined || COMPUTED_IMPORT.test(text) || MAY_SET.test(text.replace(READ_OF_VARIABLES, "")))
        return true;
      for (const [, forValues, next = ""] of text.matchAll(IMPORT))
        pending.push({ source: next, from: file, isForValues: forValues !== undefined });
    }
    return false;
  }

  private fileOf(source: string, from: string): string | undefined {
    const paths = source.startsWith(".") ? [resolve(dirname(from), source)] : this.aliasesOf(source, from);
    return paths
      .flatMap((path) => [
        path,
        path.replace(/\.([cm]?)js$/, ".$1ts"),
        ...[path, join(path, "index")].flatMap((stem) => ENDINGS.map((ending) => stem + ending)),
      ])
      .find((file) => statsAt(file)?.isFile());
  }

  /** By tsconfig's `paths` and `baseUrl`. */
  private aliasesOf(source: string, from: string): string[] {
    if (OF_TOOLS.test(source)) return [];
    try {
      const tsconfig = getTsconfig(from, "tsconfig.json", this.tsconfigs);
      if (tsconfig) this.project.asked.add(resolve(tsconfig.path));
      return (tsconfig && createPathsMatcher(tsconfig)?.(source)) ?? [];
    } catch {
      // It may extend one that is not installed. An alias then leads to no file and no package, and so is unknown.
      return [];
    }
  }

  /** A package of the project's own workspace is a link that leads out of node_modules, and does not count. */
  private isPackage(source: string, from: string): boolean {
    const name = PACKAGE.exec(source)?.[0];
    if (name === undefined) return false;
    if (OF_TOOLS.test(source)) return true;
    const folders = upwardsFrom(dirname(from)).map((folder) => join(folder, "node_modules", name));
    const installed = folders.find((folder) => statsAt(folder));
    if (installed) return /[\\/]node_modules[\\/]/.test(realpathSync(installed));
    const manifest = this.project.nearest(["package.json"], dirname(from))?.text ?? "";
    return /^\s*:\s*"[\d^~>]/.test(manifest.split(`"${name}"`).slice(1).at(-1) ?? "");
  }
}
