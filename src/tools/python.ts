// Finds a project's own Python.
import { existsSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { sync as spawnSync } from "cross-spawn";
import { UserError } from "../errors";
import { presenceOf, programOnPath } from "../model/inputs/input";
import { foldersUpToTop } from "../git/repository";
import { REDIRECT, type Invocation } from "./programs";

const IN_ENVIRONMENT = process.platform === "win32" ? "Scripts/python.exe" : "bin/python";
/** By their lock files. uv and PDM keep theirs in .venv. */
const MANAGERS = { "poetry.lock": ["poetry", "env", "info", "--path"], "Pipfile.lock": ["pipenv", "--venv"] };

/** Runs `args` with the first interpreter that has `module`: a virtualenv's, Poetry's or Pipenv's, or one on the PATH. */
export function python(module: string, cwd: string, args: readonly string[]): Invocation {
  const has = (command: string): boolean =>
    existsSync(command) &&
    spawnSync(command, ["-c", `import ${module}; ${module}.__version__`], { cwd: dirname(command), windowsHide: true })
      .status === 0;
  const inputs = ["$VIRTUAL_ENV", programOnPath("python3"), programOnPath("python")];
  for (const command of interpreters(cwd)) {
    if (has(command)) return { command, args, cwd, env: REDIRECT.python(), inputs };
    inputs.push(presenceOf(command));
  }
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
