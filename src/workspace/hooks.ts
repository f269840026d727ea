import { existsSync, realpathSync, rmSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { quote } from "shell-quote";
import { UserError } from "../errors";
import { portablePath } from "../paths";
import { parseConnectionString } from "./connection-string";
import { readText, writeText } from "../files";
import { findRepository, hooksPath, type Repository } from "../git/repository";

const SHEBANG = "#!/bin/sh\n";
const SHELL = /^#!.*\b(?:sh|bash|dash|zsh|ksh|ash)\b/;

export interface HookChange {
  readonly file: string;
  readonly changed: boolean;
}

/** The command line's options that the hook repeats. No consent is among them: it would hold for every branch. */
export interface HookOptions {
  readonly url?: string;
  readonly model?: string;
  readonly project?: string;
}

/** Adds a notice of pending changes in `folder` to the post-checkout hook. `program` runs this Lockstep. */
export async function installHook(
  folder: string,
  program: readonly string[],
  options: HookOptions = {},
): Promise<HookChange> {
  const args = argumentsOf(options, folder);
  const { file, place, isShared } = await hookOf(folder);
  const before = readHook(file);
  if (before !== undefined) refuseForeignHook(file, before);
  const rest = withoutBlock(before ?? SHEBANG, place);
  // At the top, because the hook may end in `exit` or `exec`.
  const shebang = /^#!.*\n?/.exec(rest)?.[0] ?? "";
  const block = blockFor(place, isShared ? [] : program, args);
  const after = `${shebang && `${shebang.replace(/\n$/, "")}\n`}${block}${rest.slice(shebang.length)}`;
  if (after !== before) writeHook(file, after);
  return { file, changed: after !== before };
}

export async function removeHook(folder: string): Promise<HookChange> {
  const { file, place } = await hookOf(folder);
  const before = readHook(file) ?? "";
  const after = withoutBlock(before, place);
  if (after === before) return { file, changed: false };
  if (after === SHEBANG) rmSync(file);
  else writeHook(file, after);
  return { file, changed: true };
}

async function hookOf(folder: string): Promise<{ file: string; place: string; isShared: boolean }> {
  const repository = findRepository(folder);
  if (!repository) {
    throw new UserError("usage", `${folder} is not in a git repository.`, { cure: "Run this inside one." });
  }
  const hook = join(await hooksFolder(repository), "post-checkout");
  const file = existsSync(hook) ? realpathSync(hook) : hook;
  // Any other hook may be committed, or serve other repositories, so it names no path of this machine.
  const isShared = dirname(file) !== join(realpathSync(repository.commonDir), "hooks");
  return { file, place: portablePath(repository.top, folder), isShared };
}

async function hooksFolder(repository: Repository): Promise<string> {
  const folder = resolve(realpathSync(repository.top), await hooksPath(repository));
  if (statSync(folder, { throwIfNoEntry: false })?.isDirectory() === false) {
    throw new UserError("usage", `Hooks are switched off here: core.hooksPath is ${folder}.`, {
      cure: 'Run "git config --unset core.hooksPath" first.',
    });
  }
  // husky writes its `_` folder anew on every install, and runs the hooks that lie beside it.
  return basename(folder) === "_" && isHuskys(dirname(folder)) ? dirname(folder) : folder;
}

function isHuskys(folder: string): boolean {
  return existsSync(join(folder, "_", "husky.sh"));
}

function refuseForeignHook(file: string, text: string): void {
  if (text.startsWith("#!") ? !SHELL.test(text) : text.includes("\0")) {
    throw new UserError("usage", `${file} is not a shell script, so Lockstep cannot add to it.`, {
      cure: 'Have that hook run "lockstep hook run".',
    });
  }
  // Making it executable would switch on what its owner may have switched off. husky hands its hooks to the shell.
  if (process.platform === "win32" || isHuskys(dirname(file)) || (statSync(file).mode & 0o111) !== 0) return;
  throw new UserError("usage", `${file} is not executable, so git does not run it.`, {
    cure: "Make it executable with chmod +x, or delete it.",
  });
}

function argumentsOf({ url, model, project }: HookOptions, folder: string): string[] {
  if (url !== undefined && parseConnectionString(url)?.password !== undefined) {
    throw new UserError("usage", "--url holds a password, which would be written into the hook.", {
      cure: "Leave it out, and set PGPASSWORD in .env or add it to .pgpass.",
    });
  }
  const options = { url, model: model && portablePath(folder, resolve(folder, model)), project };
  return Object.entries(options).flatMap(([name, value]) => (value === undefined ? [] : [`--${name}=${value}`]));
}

/** It runs in a subshell and always succeeds, because a hook's failure becomes that of `git switch`. */
function blockFor(place: string, program: readonly string[], args: readonly string[]): string {
  const command = quote(["hook", "run", ...args]);
  const [begin, end] = markers(place);
  const own = `  elif [ -f ${quote(program.slice(-1))} ]; then ${quote(program)} ${command}`;
  return [
    begin,
    'if [ "${3-}" = 1 ]; then (',
    `  cd ${quote([`./${place}`])} 2>/dev/null || exit 0`,
    `  if command -v lockstep >/dev/null 2>&1; then lockstep ${command}`,
    ...(program.length > 0 ? [own] : []),
    "  fi",
    ") </dev/null || true; fi",
    `${end}\n`,
  ].join("\n");
}

function withoutBlock(text: string, place: string): string {
  const [begin, end] = markers(place);
  const from = text.indexOf(`${begin}\n`);
  const to = text.indexOf(`${end}\n`, from);
  return from < 0 || to < 0 ? text : text.slice(0, from) + text.slice(to + end.length + 1);
}

function markers(place: string): [string, string] {
  const name = `lockstep ${JSON.stringify(place)}`;
  return [`# >>> ${name}`, `# <<< ${name}`];
}

/** Git may check a committed hook out with Windows line ends. It keeps those when it is written. */
function readHook(file: string): string | undefined {
  return readText(file)?.replaceAll("\r\n", "\n");
}

function writeHook(file: string, text: string): void {
  const mode = statSync(file, { throwIfNoEntry: false })?.mode ?? 0o755;
  writeText(file, readText(file)?.includes("\r\n") ? text.replaceAll("\n", "\r\n") : text, mode);
}
