// Finds a project's own Python, and asks its settings for the database.
import { existsSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { sync as spawnSync } from "cross-spawn";
import { parse } from "dotenv";
import { UserError } from "../errors";
import { withLoadLimit } from "../model/limits";
import { excerpt, guardVariables, runProcess } from "../model/process";
import type { NamedDatabase } from "../workspace/connection";
import { readText } from "../workspace/files";
import { foldersUpToTop } from "../workspace/git";
import { envFilesOf } from "../workspace/variables";
import { verbatim } from "./configuration";
import { REDIRECT, type Invocation } from "./programs";

const IN_ENVIRONMENT = process.platform === "win32" ? "Scripts/python.exe" : "bin/python";
/** By their lock files. uv and PDM keep theirs in .venv. */
const MANAGERS = { "poetry.lock": ["poetry", "env", "info", "--path"], "Pipfile.lock": ["pipenv", "--venv"] };
const NOWHERE = { url: "postgresql://lockstep:none@127.0.0.1:1/none", database: "none" };

export const PYTHON_PACKAGES = ["requirements*.txt", "requirements/*.txt", "pyproject.toml", "*.lock"];

/** Runs `args` with the first interpreter that has `module`: a virtualenv's, Poetry's or Pipenv's, or one on the PATH. */
export function python(module: string, cwd: string, args: readonly string[]): Invocation {
  const has = (command: string): boolean =>
    existsSync(command) &&
    spawnSync(command, ["-c", `import ${module}; ${module}.__version__`], { cwd: dirname(command), windowsHide: true })
      .status === 0;
  for (const command of interpreters(cwd)) if (has(command)) return { command, args, cwd, env: REDIRECT.python() };
  throw new UserError("model", `No Python here has ${module} installed.`, {
    cure: "Install the project's packages in a virtualenv named .venv, or activate the one that has them.",
  });
}

function* interpreters(cwd: string): Generator<string> {
  const folders = foldersUpToTop(cwd);
  for (const folder of folders) for (const name of [".venv", "venv", "env"]) yield join(folder, name, IN_ENVIRONMENT);
  if (process.env.VIRTUAL_ENV) yield join(process.env.VIRTUAL_ENV, IN_ENVIRONMENT);
  for (const [lock, [manager = "", ...args]] of Object.entries(MANAGERS)) {
    const home = folders.find((folder) => existsSync(join(folder, lock)));
    const { status, stdout } = home ? spawnSync(manager, args, { cwd: home, encoding: "utf8", windowsHide: true }) : {};
    if (status === 0 && stdout) yield join(stdout.trim(), IN_ENVIRONMENT);
  }
  for (const folder of (process.env.PATH ?? "").split(delimiter))
    for (const name of ["python3", "python", "python.exe", "python.bat"]) yield join(folder, name);
}

/** Where the program's first connection would go. It is stopped before it makes that. */
export async function databaseOfPython(invocation: Invocation, origin: string): Promise<NamedDatabase> {
  const files = envFilesOf(invocation.cwd).toReversed();
  const values = Object.fromEntries(files.flatMap((file) => Object.entries(parse(readText(file) ?? ""))));
  const own = Object.entries(values).filter(([name]) => !/^(PYTHON|LD_|DYLD_|PATH$)/.test(name));
  const more = { ...invocation.env, ...guardVariables(), LOCKSTEP_PROBE: "1" };
  const { stdout, stderr } = await withLoadLimit(undefined, (signal) =>
    runProcess({
      ...invocation,
      env: { ...Object.fromEntries(own), ...process.env, ...more, LOCKSTEP_SCRATCH_URL: NOWHERE.url },
      signal,
    }),
  );
  const printed = /^LOCKSTEP_PROBE (.*)$/m.exec(stdout.toString())?.[1];
  if (!printed) {
    const said = excerpt(`${stdout.toString()}\n${stderr}`, NOWHERE);
    throw new UserError("model", `${origin} led to no PostgreSQL database.\n${said}`, {
      cure: 'Mend that, or set "url" in lockstep.json.',
    });
  }
  const given: Record<string, string | undefined> = JSON.parse(printed);
  const { host, port, user, password, sslmode, dbname = given.database, options = "" } = given;
  const schema = /search_path=(\S+)/.exec(options)?.[1];
  const parts = Object.entries({ host, port, user, password, sslmode, dbname, schema });
  return {
    url: "postgres://",
    parts: Object.fromEntries(parts.map(([name, text]) => [name, text && verbatim(text)])),
    origin,
  };
}
