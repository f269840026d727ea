// A script may give a tool its variables by the words before it: `dotenv -e config/dev.env -- NAME=value prisma`.
import { basename, dirname, resolve } from "node:path";
import { portablePath } from "../paths";
import { Unknown } from "../unknown";
import { isPostgresUrl, parseConnectionString } from "../workspace/connection-string";
import { NOT_FOR_DEVELOPMENT } from "../workspace/databases";
import { isLocalHost } from "../workspace/hosts";
import { isComputed } from "../workspace/makefile";
import { Variables, type OwnEnvFiles } from "../workspace/variables";
import type { ProjectFiles } from "./configuration";

const ABOUT_DATABASES = /DB|DATABASE|^PG|POSTGRES|GOOSE|URL|^NODE_ENV$/;
/** The options that name a file, by the program that loads it. Node, Bun and tsx share theirs. */
const FILE_OPTIONS: Readonly<Record<string, readonly string[]>> = {
  dotenv: ["-e", "-f"],
  dotenvx: ["-f", "--env-file"],
  "env-cmd": ["-f", "--file"],
  godotenv: ["-f"],
};
const OF_RUNTIMES = ["--env-file", "--env-file-if-exists"];

interface Wrapping extends OwnEnvFiles {
  readonly assigned: Readonly<Record<string, string>>;
}

/** The project as the tool sees it. `prefixes` are the words before it, for each of its calls in `file`. */
export function asWrapped(
  project: ProjectFiles,
  file: string,
  prefixes: readonly (readonly string[])[],
  cwd = dirname(file),
): ProjectFiles | Unknown {
  const all = prefixes.map((words) => wrappingOf(words, cwd)).filter((each) => isForDevelopment(each, project));
  const [first] = all;
  // A call with no variables of its own is the everyday one.
  if (!first || all.some(({ files, assigned }) => files.length + Object.keys(assigned).length === 0)) return project;
  const origin = portablePath(project.root, file);
  if (new Set(all.map((each) => JSON.stringify(each))).size > 1)
    return new Unknown(`The calls in ${origin} give the tool different variables.`, "Make them agree.");
  if ([...first.files, ...Object.values(first.assigned)].some(isComputed)) return project.computed("A variable", file);
  return project.loading(first).assigning(first.assigned, origin);
}

function wrappingOf(words: readonly string[], folder: string): Wrapping {
  const loader = words.map((word) => basename(word)).find((word) => Object.hasOwn(FILE_OPTIONS, word));
  const options = [...(FILE_OPTIONS[loader ?? ""] ?? []), ...OF_RUNTIMES];
  const files = words.filter((_, at) => options.includes(words[at - 1] ?? "")).map((path) => resolve(folder, path));
  const overrides = loader === "env-cmd" || words.some((word) => ["-o", "--override", "--overload"].includes(word));
  const assignments = words.flatMap((word) => {
    const [, name, value = ""] = /^(\w+)=(.*)$/.exec(word) ?? [];
    const changesNothing = value === `\${${name}}` || word === "NODE_ENV=development";
    return name && ABOUT_DATABASES.test(name) && !changesNothing ? [[name, value] as const] : [];
  });
  // A runtime lets its last file win.
  return {
    files: overrides || !loader ? files.toReversed() : files,
    overrides,
    assigned: Object.fromEntries(assignments),
  };
}

/** A script for another stage may be the only one, while developers call the tool by hand. */
function isForDevelopment({ files, assigned }: Wrapping, { root }: ProjectFiles): boolean {
  const references = Object.values(assigned).flatMap((value) => /^\$?\{?([\w-]+)\}?$/.exec(value)?.[1] ?? []);
  const names = [...files.map((file) => basename(file).replaceAll(".", "-")), ...references];
  if (names.some((name) => NOT_FOR_DEVELOPMENT.test(name))) return false;
  const variables = Variables.inFiles(root, files);
  const hosts = [...variables.namesInFiles().map((name) => variables.raw(name) ?? ""), ...Object.values(assigned)]
    .filter(isPostgresUrl)
    .map((url) => parseConnectionString(url)?.host ?? "localhost");
  return hosts.length === 0 || hosts.some((host) => isLocalHost(host) || !host.includes("."));
}
