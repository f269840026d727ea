import { basename, join, resolve } from "node:path";
import { parse } from "dotenv";
import { UserError } from "../errors";
import { portablePath } from "../paths";
import { readText } from "../files";
import { foldersUpToTop } from "../git/repository";
import type { DatabaseSource } from "../protocol/project";

/** The strongest first. Files for tests, staging and production, and examples, are read only when named. */
const ENV_FILES = [".env.development.local", ".env.local", ".env.development", ".env.dev", ".env", "prisma/.env"];
const REFERENCE = /[\\$]\$|\$\{(\w+)(?:(:?[-+?])((?:[^{}]|\{[^{}]*\})*))?\}|\$([A-Za-z_]\w*)/g;
/** They change how an interpreter itself starts. */
const OF_INTERPRETERS = /^(NODE_(?!ENV$)|LD_|DYLD_|ELECTRON_|PYTHON|RUBY|PATH$|PATHEXT$|COMSPEC$)/i;
const MAX_LENGTH = 8192;
const MAX_NESTING = 50;

interface Layer {
  /** A file, present or not, and its path from the project's root. Both are absent for the process's environment. */
  readonly path?: string;
  readonly file?: string;
  /** Who names the file, where it is not read as one of the usual ones. */
  readonly namedBy?: "lockstep.json" | "tool";
  readonly values: Readonly<Record<string, string | undefined>>;
}

/** Files of variables that a tool is told to load. */
export interface OwnEnvFiles {
  /** Absolute, the strongest first. */
  readonly files: readonly string[];
  /** They outrank the environment and what was loaded before them. */
  readonly overrides?: boolean;
  /** The application itself reads no others. */
  readonly isExclusive?: boolean;
}

/** The process's environment over a project's .env files. */
export class Variables {
  private readonly expanded = new Map<string, string>();

  private constructor(private readonly layers: readonly Layer[]) {}

  /** A file that the settings name takes the place of the usual ones, and outranks the environment. */
  static of(root: string, envFile?: string): Variables {
    if (envFile === undefined) return Variables.inFiles(root, envFilesOf(root));
    const path = resolve(root, envFile);
    if (readText(path) !== undefined)
      return new Variables([{ ...readLayer(root, path), namedBy: "lockstep.json" }, { values: process.env }]);
    throw new UserError("no-database", `lockstep.json names the file ${envFile}, which does not exist.`, {
      cure: 'Create it, or correct "envFile".',
    });
  }

  static inFiles(root: string, files: readonly string[]): Variables {
    return new Variables([{ values: process.env }, ...files.map((file) => readLayer(root, file))]);
  }

  /** For Compose, a # begins a comment only after a space. */
  static ofCompose(root: string, files: readonly string[]): Variables {
    const quoted = (text: string): string =>
      text.replace(
        /^(\s*(?:export\s+)?[\w.-]+\s*=\s*)([^\s'"`#][^\r\n`]*?)(?=\s+#|\s*$)/gm,
        (line, key: string, value: string) => (value.includes("#") ? `${key}\`${value}\`` : line),
      );
    return new Variables([{ values: process.env }, ...files.map((file) => readLayer(root, file, quoted))]);
  }

  /** As a tool sees them that loads these files in turn. They take the place of the usual ones, but not of `envFile`. */
  loading(root: string, loads: readonly OwnEnvFiles[]): Variables {
    // A plain .env is what nearly every tool loads. It says nothing against the files that the application adds.
    const isPlain = ({ files, overrides, isExclusive }: OwnEnvFiles): boolean =>
      !overrides && !isExclusive && files.every((file) => basename(file) === ".env" && this.files.includes(file));
    if (this.namedBy === "lockstep.json" || loads.every(isPlain)) return this;
    let layers = this.layers.filter(({ path, namedBy }) => path === undefined || namedBy !== undefined);
    for (const { files, overrides } of loads) {
      const added = files.map((file): Layer => ({ ...readLayer(root, file), namedBy: "tool" }));
      layers = overrides ? [...added, ...layers] : [...layers, ...added];
    }
    return new Variables(layers);
  }

  /** With those that a command line in `file` sets. */
  assigning(values: Layer["values"], file: string): Variables {
    if (this.namedBy === "lockstep.json" || Object.keys(values).length === 0) return this;
    return new Variables([{ file, namedBy: "tool", values }, ...this.layers]);
  }

  /** The files that count, present or not, the strongest first. */
  get files(): string[] {
    return [...new Set(this.layers.flatMap(({ path }) => path ?? []))];
  }

  /** Undefined where the files are the usual ones. */
  get namedBy(): Layer["namedBy"] {
    return this.layers.find(({ namedBy }) => namedBy)?.namedBy;
  }

  /** For a process of the project's. A branch's file gets no say in how an interpreter itself starts. */
  forProcess(): NodeJS.ProcessEnv {
    const names = this.namesInFiles().filter((name) => !OF_INTERPRETERS.test(name));
    return Object.fromEntries(names.map((name) => [name, this.expandedOrRaw(name)]));
  }

  /** A mistake in a variable is the process's to report, if it uses that one at all. */
  private expandedOrRaw(name: string): string {
    try {
      return this.get(name) ?? "";
    } catch (error) {
      if (error instanceof UserError) return this.raw(name) ?? "";
      throw error;
    }
  }

  /** The expanded value. An empty variable counts as unset. */
  get(name: string): string | undefined {
    return this.lookUp(name, []);
  }

  /** The value as it is written. */
  raw(name: string): string | undefined {
    return this.layerOf(name)?.values[name]?.trim();
  }

  sourceOf(name: string): DatabaseSource {
    return { kind: "variable", name, file: this.layerOf(name)?.file };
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
    const tooMuch = (): UserError =>
      new UserError("no-database", `${this.originOf(name)} is too long, or nested too deeply.`, {
        cure: "Simplify it.",
      });
    if (within.length > MAX_NESTING) throw tooMuch();
    const value = this.expanded.get(name) ?? this.expand(raw, this.originOf(name), [...within, name]);
    if (value.length > MAX_LENGTH) throw tooMuch();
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

function readLayer(root: string, path: string, prepare = (text: string): string => text): Layer {
  const text = readText(path);
  return { path, file: portablePath(root, path), values: text === undefined ? {} : parse(prepare(text)) };
}
