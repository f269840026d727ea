// An input is something that a result depends on, written as text:
//   /app/settings.py     the content of a file, or the names in a folder, or the absence of both
//   ?/app/local.py       only whether there is a file, a folder or nothing
//   $DEBUG, $ASPNET*     environment variables
//   @ruby                which program of that name the PATH leads to
import { createHash, randomUUID } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, type Stats } from "node:fs";
import { delimiter, dirname, isAbsolute, join } from "node:path";
import { codeOf } from "../../errors";
import { isInside } from "../../paths";
import { MAX_MODEL_BYTES } from "../limits";

/** Stands for reads that nothing has reported. A result with this input is never kept. */
export const UNTRACKED = "!untracked";

/** Variables that differ from one terminal or run to the next, and those that Lockstep sets itself. */
const NOISE = new RegExp(
  "^(_|PG|TERM|ITERM|KITTY_|WEZTERM_|ALACRITTY_|GHOSTTY_|WT_|TMUX|VTE_|GNOME_|XDG_|XPC_|DBUS_|VSCODE_|ELECTRON_|NODE_(?!ENV$)|npm_|GIT_|SSH_|LOCKSTEP_|" +
    "((OLD)?PWD|INIT_CWD|SHLVL|PATH|COLORTERM|LS_COLORS|COLUMNS|LINES|WINDOWID|GPG_TTY|STY|DATABASE_URL)$)",
);
/** Running a tool or opening a file leaves these behind, and no tool takes them for code. */
const LITTER = /^(__pycache__|\.DS_Store|\.git|\..*\.sw[a-p]|.*~)$/;

export const programOnPath = (name: string): string => `@${name}`;
export const presenceOf = (path: string): string => `?${path}`;

/** The file or folder that an input is about. */
export function pathOf(input: string): string | undefined {
  const path = input.replace(/^\?/, "");
  return isAbsolute(path) ? path : undefined;
}

/** The files and folders that were read, as against only looked for. They need not exist. */
export function filesAmong(inputs: readonly string[]): string[] {
  return inputs.filter((input) => isAbsolute(input));
}

export function isNoise(input: string): boolean {
  return input.startsWith("$") && NOISE.test(input.slice(1));
}

/** Stands for the inputs as they are now. */
export function digestOfInputs(inputs: readonly string[]): string {
  const hash = createHash("sha256");
  for (const input of inputs) {
    const content = contentOf(input);
    hash.update(`${input}\0${content.length}\0`).update(content);
  }
  return hash.digest("hex");
}

function variablesNamed(name: string): string {
  if (!name.includes("*")) return process.env[name] ?? "\0";
  const pattern = new RegExp(`^${name.replace(/[^\w*]/g, ".").replaceAll("*", ".*")}$`);
  const names = Object.keys(process.env).filter((each) => pattern.test(each) && !NOISE.test(each));
  return JSON.stringify(names.sort().map((each) => [each, process.env[each]]));
}

/** Not the PATH itself, to which git and npm add folders of their own. */
export function programNamed(name: string): string | undefined {
  const candidates = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, name));
  return candidates.find((path) => existsSync(path) || existsSync(`${path}.exe`));
}

function contentOf(input: string): Buffer | string {
  if (input.startsWith("$")) return variablesNamed(input.slice(1));
  if (input.startsWith("@")) return programNamed(input.slice(1)) ?? "\0";
  const path = pathOf(input);
  if (path === undefined) return randomUUID();
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (!stats) return "\0absent";
    if (path !== input) return stats.isDirectory() ? "\0folder" : "\0file";
    if (stats.isDirectory()) return ["\0folder", ...namesIn(path)].join("\0");
    // What is too large to read on every check, or has no end, never counts as unchanged.
    return stats.isFile() && stats.size <= MAX_MODEL_BYTES ? readFileSync(path) : randomUUID();
  } catch (error) {
    // The load reports a file that cannot be read, with its cure.
    if (codeOf(error)) return `\0${codeOf(error)}`;
    throw error;
  }
}

/** A tool may have tried paths that cannot even be looked at. */
export function statsAt(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (codeOf(error)) return undefined;
    throw error;
  }
}

export function namesIn(folder: string): string[] {
  return readdirSync(folder)
    .filter((name) => !LITTER.test(name))
    .sort();
}

/**
 * Whether an input that was not known before a load may have changed during it. Nothing was there to compare it with,
 * so the clock is asked, and only ever for a reason not to keep the result.
 */
export function mayHaveChangedSince(time: number, inputs: readonly string[], root: string): boolean {
  return filesAmong(inputs).some((path) => {
    // A file that has gone leaves its trace in its folder.
    const witness = existsSync(path) || !isInside(root, path) ? path : dirname(path);
    return existsSync(witness) && statSync(witness).ctimeMs > time;
  });
}
