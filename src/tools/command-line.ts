// Some tools have no settings file. What a project gives them is on their command line, in package.json or a Makefile.
import { dirname, resolve } from "node:path";
import { parse } from "jsonc-parser";
import * as v from "valibot";
import { parseMakefile } from "../workspace/makefile";
import type { ProjectFiles } from "./configuration";

const Manifest = v.object({ scripts: v.record(v.string(), v.string()) });
const OTHER_WORK = "create new down rollback redo reset drop dump status version force wait h help install".split(" ");
const NOT_FOR_DEVELOPMENT = /(^|[^a-z])(test|e2e|prod|staging|seed|ci\b)/i;

export interface CommandLine {
  /** The file that has the calls, if there are any. They are run in its folder. */
  readonly file?: string;
  /** With its variables as lockstep.json writes them. */
  written(...flags: string[]): string | undefined;
  option(...flags: string[]): string | undefined;
  /** The folder that an option names, as a list of at most one. */
  folders(...flags: string[]): string[];
}

/** The project's calls of `program` that migrate up. An option counts if they all agree on it. */
export function commandLineOf(project: ProjectFiles, program: string): CommandLine {
  const [manifest, makefile] = [project.nearest(["package.json"]), project.nearest(["Makefile"])];
  const { file, calls = [] } =
    [
      { file: manifest?.file, calls: callsOf(program, scriptsIn(manifest?.text ?? "")) },
      { file: makefile?.file, calls: callsOf(program, parseMakefile(makefile?.text ?? "").rules) },
    ].find(({ calls }) => calls.length > 0) ?? {};
  function written(...flags: string[]): string | undefined {
    const given = calls.map((words) => words.find((_, at) => flags.includes(words[at - 1] ?? "")));
    const [value, ...others] = new Set(given);
    // What a shell or make would have to compute is unknown.
    return others.length === 0 && !/\$[^{]|`/.test(value ?? "") ? value : undefined;
  }
  const option = (...flags: string[]): string | undefined => project.expanded(written(...flags));
  const folders = (...flags: string[]): string[] =>
    [option(...flags) ?? []].flat().map((path) => resolve(dirname(file ?? ""), path));
  return { file, written, option, folders };
}

type Commands = readonly (readonly [name: string, text: string])[];

function scriptsIn(manifest: string): Commands {
  const { success, output } = v.safeParse(Manifest, parse(manifest));
  return success ? Object.entries(output.scripts).map(([name, text]) => [name, text.replace(/\$(\w+)/g, "${$1}")]) : [];
}

/** The words after `program`, for each call. */
function callsOf(program: string, commands: Commands): string[][] {
  return commands
    .filter(([name]) => !NOT_FOR_DEVELOPMENT.test(name))
    .flatMap(([, text]) => text.split(/&&|[;|\n]/))
    .flatMap((command) => {
      const words = (command.replace(/(\s-[\w-]+)=/g, "$1 ").match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? []).map((word) =>
        word.replace(/["']/g, ""),
      );
      const at = words.findIndex((word) => word.replace(/^@|.*\//, "") === program);
      const rest = words.slice(at + 1);
      const goesUp = at >= 0 && !rest.some((word) => OTHER_WORK.includes(word));
      // In a container, its addresses and paths are not this machine's.
      return goesUp && !/\bdocker\b/.test(command) ? [rest] : [];
    });
}
