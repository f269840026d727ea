import { basename, dirname, join, posix } from "node:path";
import { mentions, modelPath, shownPath } from "../model/files";
import type { Framework } from "../model/programs/program";
import type { ModelSource } from "../model/source";
import { anyOf, refusedCall, valuesIn } from "./calls";
import type { Answer, Configurable } from "./configuration";
import { unknownDatabase } from "./model-call";
import { programFor, recipeOfProgram, REDIRECT, type Commanded, type Invocation } from "./programs";
import { python } from "./python";

const MAY_SAY = /(^|\/)(alembic\.ini|env\.py|config\.py|settings\.py|requirements.*\.txt|pyproject\.toml|\.env)$/;

/** The working folder goes last, as many projects keep their revisions in a package named alembic. */
const MAIN = "import sys; sys.path.append(sys.path.pop(0)); from alembic.config import main; main()";

const framework: Framework = {
  name: "alembic",
  label: "Alembic",
  history: {
    table: "alembic_version",
    columns: "version_num varchar(32) NOT NULL PRIMARY KEY",
    key: ["version_num"],
    onlyHeads: true,
    isAtomic: true,
  },
  isFileOf: ({ version_num }, path, text) =>
    path.endsWith(".py") && /(?:^|;\s*)revision\b[^=\n]*=\s*["']([^"']+)/m.exec(text())?.[1] === version_num,
  parentsIn(text) {
    const value = /\bdown_revision\b[^=\n]*=\s*(\([^)]*\)|\[[^\]]*\]|[^;\n#]*)/.exec(text)?.[1] ?? "";
    return [...value.matchAll(/["']([^"']+)["']/g)].flatMap(([, parent]) => parent ?? []);
  },
};

const commandFor = (root: string, path: string): string => `alembic --config ${shownPath(root, path)} upgrade heads`;
const invoke = (path: string, ...args: string[]): Invocation =>
  python("alembic", dirname(path), ["-c", MAIN, "--config", path, ...args]);

/** Another config or section of it, an argument for env.py, or a target that is not every head. */
const differenceIn = (words: readonly string[]): string | undefined =>
  anyOf("-n", "--name", "-x")(words) ??
  valuesIn(words, ["-c", "--config"]).find((file) => basename(file) !== "alembic.ini") ??
  valuesIn(words, ["upgrade"]).find((target) => /@|^[0-9a-f]{4,}$/.test(target));

const source: ModelSource & Configurable & Commanded = {
  kind: "alembic",
  recognises: async (path) => basename(path) === "alembic.ini",

  async discover(root, files) {
    const configs = files.filter((file) => posix.basename(file) === "alembic.ini");
    const isOnPostgres =
      configs.length > 0 &&
      files.some((file) => MAY_SAY.test(file) && mentions(join(root, file), /postgres|psycopg|asyncpg/i));
    return isOnPostgres ? configs.map((file) => ({ kind: "alembic", path: join(root, file) })) : [];
  },

  pairsWith: () => false,

  async configure(path, project) {
    const run = async (): Promise<Answer> =>
      (await import("./probes/python")).askPython(invoke(path, "current"), "Alembic's env.py", project);
    const refusal = refusedCall(project, { label: "Alembic", programs: ["alembic"], verb: "upgrade", differenceIn });
    return { refusal, probe: { command: commandFor(project.root, path), inputs: [path], run } };
  },

  migrates: /\b(alembic|flask\b.*\bdb)\b.*\bupgrade\b(?!.*--sql)/,
  programOf: (command, project) =>
    programFor(framework, "Alembic's upgrade", project, () => ({ command, cwd: project.root, env: REDIRECT.python() })),

  async configureCall({ line, command, cwd, file }, project) {
    const harmless = command.replace(/(?<=\s)upgrade(\s+[^-\s]\S*)?(?!\S)/, "current");
    if (harmless === command) return unknownDatabase("upgrade is no word of its own in it");
    const run = async (): Promise<Answer> =>
      (await import("./probes/python")).askPythonLine(harmless, cwd, "Alembic's env.py", project);
    return { probe: { command: line, inputs: [file], run } };
  },

  async recipe(project) {
    const path = modelPath(project);
    const program = programFor(framework, "Alembic's upgrade", project, () => invoke(path, "upgrade", "heads"));
    return recipeOfProgram(program, project, {
      label: `${shownPath(project.root, path)} (Alembic migrations)`,
      command: commandFor(project.root, path),
      inputs: [path],
    });
  },
};

export const alembic = [source, framework];
