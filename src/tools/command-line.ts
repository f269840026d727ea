// Some tools have no settings file. What a project gives them is on their command line, in package.json or a Makefile.
import { dirname, resolve } from "node:path";
import * as v from "valibot";
import { parseJsonc } from "../json";
import { portablePath } from "../paths";
import { commandsIn, withOptionsApart } from "../shell";
import { Unknown } from "../unknown";
import type { NamedDatabase } from "../workspace/connection";
import { COMPUTED, isComputed, parseMakefile } from "../workspace/makefile";
import type { ProjectFiles } from "./configuration";
import { asWrapped } from "./wrappers";

const Manifest = v.object({ scripts: v.record(v.string(), v.string()) });
const OTHER_WORK = "create new down rollback redo reset drop dump status version force wait h help install".split(" ");
const NOT_FOR_DEVELOPMENT = /(^|[^a-z])(test|e2e|prod|staging|seed|ci\b)/i;

export interface CommandLine {
  /** The file that has the calls, if there are any. They are run in its folder. */
  readonly file?: string;
  /** With the variables that the calls give the program. */
  readonly project: ProjectFiles;
  /** If those cannot be told. */
  readonly unknownVariables?: Unknown;
  /** The words after the program, for each call that counts. */
  readonly calls: readonly (readonly string[])[];
  /** With its variables filled in. Unknown if it is computed, or if the calls differ in it. */
  value(...flags: string[]): string | undefined | Unknown;
  /** The folder that an option names, as a list of at most one. */
  folders(...flags: string[]): string[];
  /** If a call's folder is computed, and no call plainly names the folder that is asked about. */
  readonly unknownFolder?: Unknown;
  /** Empty if a call leaves the database to the tool's default. */
  databases(flags: DatabaseFlags): (NamedDatabase | Unknown)[];
}

interface DatabaseFlags {
  /** These take a URL. */
  readonly url?: readonly string[];
  /** These take the name of a variable that holds one. */
  readonly variable?: readonly string[];
  /** Finds the URL among a call's words, for a tool that has no flag for it. */
  readonly urlIn?: (words: readonly string[]) => string | undefined;
}

/** Narrows the calls. */
interface About {
  /** To those for one folder of migrations. `flags` are the options that name a folder. */
  readonly path?: string;
  readonly flags?: readonly string[];
  /** To those whose words, with spaces between them, match. */
  readonly action?: RegExp;
}

interface Call {
  readonly before: readonly string[];
  readonly words: readonly string[];
}

const valueIn = (words: readonly string[], flags: readonly string[]): string | undefined =>
  words.find((_, at) => flags.includes(words[at - 1] ?? ""));

/** The project's calls of `program` that migrate up. An option counts if they all agree on it. */
export function commandLineOf(given: ProjectFiles, program: string, about: About = {}): CommandLine {
  const { path, flags: folderFlags = [], action = /^/ } = about;
  const manifest = given.nearest(["package.json"]);
  const makefile = given.nearest(["Makefile"]);
  const found = [
    { file: manifest?.file, commands: scriptsIn(manifest) },
    { file: makefile?.file, commands: makefile ? parseMakefile(withIncluded(makefile, given)).rules : [] },
  ]
    .map(({ file, commands }) => ({
      file,
      all: callsOf(program, commands).filter(({ words }) => action.test(words.join(" "))),
    }))
    .find(({ all }) => all.length > 0);
  const file = found?.file ?? given.root;
  const wrapped = asWrapped(given, file, found?.all.map(({ before }) => before) ?? []);
  const project = wrapped instanceof Unknown ? given : wrapped;
  const unknownVariables = wrapped instanceof Unknown ? wrapped : undefined;
  const origin = portablePath(project.root, file);
  const nameOf = (flags: readonly string[]): string => `The option ${flags.at(-1)} of ${program}`;

  function evaluated(text: string | undefined, flags: readonly string[]): string | undefined | Unknown {
    if (text !== undefined && isComputed(text)) return project.computed(nameOf(flags), file);
    return project.evaluated(text, nameOf(flags), file);
  }

  function folderOf(words: readonly string[], flags: readonly string[]): string | undefined | Unknown {
    const path = evaluated(valueIn(words, flags), flags);
    return typeof path === "string" ? resolve(dirname(file), path.replace(/^file:\/\//, "")) : path;
  }

  const all = found?.all.map(({ words }) => words) ?? [];
  const named = path ? all.filter((words) => folderOf(words, folderFlags) === path) : [];
  const unnamed = path ? all.filter((words) => folderOf(words, folderFlags) === undefined) : [];
  const calls = [named, unnamed].find((some) => some.length > 0) ?? all;
  const unknownFolder = calls.map((words) => folderOf(words, folderFlags)).find((one) => one instanceof Unknown);

  function value(...flags: string[]): string | undefined | Unknown {
    const [text, ...others] = new Set(calls.map((words) => valueIn(words, flags)));
    if (others.length === 0) return evaluated(text, flags);
    // A call without the option is the everyday one.
    if ([text, ...others].includes(undefined)) return undefined;
    return new Unknown(`${nameOf(flags)} differs between the calls in ${origin}.`, "Make them agree.");
  }

  function databases({ url = [], variable = [], urlIn }: DatabaseFlags): (NamedDatabase | Unknown)[] {
    if (unknownVariables) return [unknownVariables];
    const urls = calls.map((words) => {
      const name = valueIn(words, variable);
      return valueIn(words, url) ?? urlIn?.(words) ?? (name && (/^\w+$/.test(name) ? `\${${name}}` : COMPUTED));
    });
    if (urls.includes(undefined)) return [];
    const distinct = [...new Set(urls)].filter((text) => text !== undefined);
    if (distinct.some(isComputed)) return [project.computed(`The database of ${program}`, file)];
    return distinct.map((text) => ({ url: text, origin, ...(distinct.length > 1 && { isOneOfSeveral: true }) }));
  }

  function folders(...flags: string[]): string[] {
    const [folder, ...others] = new Set(calls.map((words) => folderOf(words, flags)));
    return typeof folder === "string" && others.length === 0 ? [folder] : [];
  }

  return { file: found?.file, project, unknownVariables, calls, value, folders, unknownFolder, databases };
}

/** The usual files of variables are left out, as they are read with their own rules. */
function withIncluded({ file, text }: { file: string; text: string }, project: ProjectFiles): string {
  return text.replace(/^[ ]*[-s]?include +([\w./ -]+?)\s*$/gm, (_, names: string) =>
    names
      .split(/ +/)
      .map((name) => resolve(dirname(file), name))
      .map((included) => (project.variables.files.includes(included) ? "" : (project.text(included) ?? "")))
      .join("\n"),
  );
}

type Commands = readonly (readonly [name: string, text: string])[];

function scriptsIn(manifest: { file: string; text: string } | undefined): Commands {
  const { success, output } = v.safeParse(Manifest, manifest && parseJsonc(manifest.text, manifest.file));
  return success ? Object.entries(output.scripts).map(([name, text]) => [name, text.replace(/\$(\w+)/g, "${$1}")]) : [];
}

function callsOf(program: string, commands: Commands): Call[] {
  return commands
    .filter(([name]) => !NOT_FOR_DEVELOPMENT.test(name))
    .flatMap(([, text]) => text.split("\n").flatMap(commandsIn))
    .map(withOptionsApart)
    .flatMap((words) => {
      const at = words.findIndex((word) => word.replace(/^@|.*\/|-(cli|ts-node-\w+)$/g, "") === program);
      const rest = words.slice(at + 1);
      const goesUp = at >= 0 && !rest.some((word) => OTHER_WORK.includes(word));
      // In a container, its addresses and paths are not this machine's.
      return goesUp && !words.some((word) => /\bdocker\b/.test(word))
        ? [{ before: words.slice(0, at), words: rest }]
        : [];
    });
}
