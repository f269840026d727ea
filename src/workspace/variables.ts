import { join, resolve } from "node:path";
import { parse } from "dotenv";
import { UserError } from "../errors";
import { portablePath } from "../paths";
import { readText } from "./files";
import { foldersUpToTop } from "./git";

/** The strongest first. Files for tests, staging and production, and examples, are read only when named. */
const ENV_FILES = [".env.development.local", ".env.local", ".env.development", ".env.dev", ".env", "prisma/.env"];
const REFERENCE = /[\\$]\$|\$\{(\w+)(?:(:?[-+?])((?:[^{}]|\{[^{}]*\})*))?\}|\$([A-Za-z_]\w*)/g;
const MAX_LENGTH = 8192;
const MAX_NESTING = 50;

interface Layer {
  /** A file from the project's root. Absent for the process's environment. */
  readonly file?: string;
  readonly values: Readonly<Record<string, string | undefined>>;
}

/** The process's environment over a project's .env files. */
export class Variables {
  private readonly expanded = new Map<string, string>();

  private constructor(private readonly layers: readonly Layer[]) {}

  /** A file that the settings name takes the place of the usual ones, and outranks the environment. */
  static of(root: string, envFile?: string): Variables {
    if (envFile === undefined) return Variables.inFiles(root, envFilesOf(root));
    const layer = readLayer(root, resolve(root, envFile));
    if (layer) return new Variables([layer, { values: process.env }]);
    throw new UserError("no-database", `lockstep.json names the file ${envFile}, which does not exist.`, {
      cure: 'Create it, or correct "envFile".',
    });
  }

  static inFiles(root: string, files: readonly string[]): Variables {
    return new Variables([{ values: process.env }, ...files.flatMap((file) => readLayer(root, file) ?? [])]);
  }

  /** For Compose, a # begins a comment only after a space. */
  static ofCompose(root: string, files: readonly string[]): Variables {
    const quoted = (text: string): string =>
      text.replace(
        /^(\s*(?:export\s+)?[\w.-]+\s*=\s*)([^\s'"`#][^\r\n`]*?)(?=\s+#|\s*$)/gm,
        (line, key: string, value: string) => (value.includes("#") ? `${key}\`${value}\`` : line),
      );
    return new Variables([{ values: process.env }, ...files.flatMap((file) => readLayer(root, file, quoted) ?? [])]);
  }

  /** The expanded value. An empty variable counts as unset. */
  get(name: string): string | undefined {
    return this.lookUp(name, []);
  }

  /** The value as it is written. */
  raw(name: string): string | undefined {
    return this.layerOf(name)?.values[name]?.trim();
  }

  /** Where a variable is set, for messages. */
  originOf(name: string): string {
    return `${name} in ${this.layerOf(name)?.file ?? "the environment"}`;
  }

  /** The first variable that `text` needs and that is not set. */
  unsetIn(text: string): string | undefined {
    return [...text.matchAll(REFERENCE)]
      .map(([, name, operator, word = ""]) =>
        !name || this.raw(name) ? undefined : operator?.endsWith("-") ? this.unsetIn(word) : name,
      )
      .find(Boolean);
  }

  names(): string[] {
    return [...new Set(this.layers.flatMap(({ values }) => Object.keys(values).filter((name) => values[name])))];
  }

  namesInFiles(): string[] {
    return [...new Set(this.layers.flatMap(({ file, values }) => (file ? Object.keys(values) : [])))];
  }

  /** Replaces `${NAME}`, `${NAME:-default}` and `$NAME`. `origin` says where `text` is written. */
  expand(text: string, origin: string, within: readonly string[] = []): string {
    return text.replace(REFERENCE, (match, braced?: string, operator?: string, word?: string, bare?: string) => {
      // A lone $ before an unknown name is more likely part of a password than a mistake.
      if (bare) return this.lookUp(bare, within) ?? match;
      if (!braced) return match === "\\$" ? "$" : match;
      const value = this.lookUp(braced, within);
      if (operator?.endsWith("+")) return value === undefined ? "" : this.expand(word ?? "", origin, within);
      if (value !== undefined) return value;
      if (operator?.endsWith("-")) return this.expand(word ?? "", origin, within);
      if (!within.includes(braced) && this.layers.some(({ values }) => values[braced] === "")) return "";
      const trouble = within.includes(braced) ? "is defined in terms of itself" : "is not set";
      throw new UserError("no-database", `${origin} uses \${${braced}}, which ${trouble}.`, {
        cure: `Set ${braced} in .env or in the environment.`,
      });
    });
  }

  private lookUp(name: string, within: readonly string[]): string | undefined {
    const raw = this.raw(name);
    if (raw === undefined || within.includes(name)) return undefined;
    // The shell has already expanded the environment.
    if (!this.layerOf(name)?.file) return raw;
    const value = this.expanded.get(name) ?? this.expand(raw, this.originOf(name), [...within, name]);
    if (value.length > MAX_LENGTH || within.length > MAX_NESTING) {
      throw new UserError("no-database", `${this.originOf(name)} is too long, or nested too deeply.`, {
        cure: "Simplify it.",
      });
    }
    this.expanded.set(name, value);
    return value || undefined;
  }

  private layerOf(name: string): Layer | undefined {
    return this.layers.find(({ values }) => Object.hasOwn(values, name) && values[name]);
  }
}

/** Every .env file that counts for `root` if it exists, the strongest first. */
export function envFilesOf(root: string): string[] {
  return foldersUpToTop(root).flatMap((folder) => ENV_FILES.map((name) => join(folder, name)));
}

function readLayer(root: string, file: string, prepare = (text: string): string => text): Layer | undefined {
  const text = readText(file);
  return text === undefined ? undefined : { file: portablePath(root, file), values: parse(prepare(text)) };
}
