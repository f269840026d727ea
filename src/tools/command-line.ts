// Some tools have no settings file. What a project gives them is on their command line, in package.json or a Makefile.
import { dirname, resolve } from "node:path";
import { parse } from "jsonc-parser";
import * as v from "valibot";
import type { ProjectFiles } from "./configuration";

const Manifest = v.object({ scripts: v.record(v.string(), v.string()) });
const MAX_NESTING = 5;
const NOT_FOR_DEVELOPMENT = /(^|[^a-z])(test|e2e|prod|staging|ci\b)/i;

export interface CommandLine {
  /** The file that has the calls, if there are any. They are run in its folder. */
  readonly file?: string;
  /** With its variables as lockstep.json writes them. */
  written(...flags: string[]): string | undefined;
  option(...flags: string[]): string | undefined;
  /** The folder that an option names, as a list of at most one. */
  folders(...flags: string[]): string[];
}

/** The project's calls of `program`. An option counts if all the calls that give it agree. */
export function commandLineOf(project: ProjectFiles, program: string): CommandLine {
  const [manifest, makefile] = [project.nearest(["package.json"]), project.nearest(["Makefile"])];
  const { file, calls = [] } =
    [
      { file: manifest?.file, calls: callsOf(program, scriptsIn(manifest?.text ?? "")) },
      { file: makefile?.file, calls: callsOf(program, rulesIn(makefile?.text ?? "")) },
    ].find(({ calls }) => calls.length > 0) ?? {};
  function written(...flags: string[]): string | undefined {
    const [value, other] = new Set(
      calls.flatMap((words) => words.filter((_, at) => flags.includes(words[at - 1] ?? ""))),
    );
    // What a shell or make would have to compute is unknown.
    return other === undefined && !/\$[^{]|`/.test(value ?? "") ? value : undefined;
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

function rulesIn(makefile: string): Commands {
  const text = makefile.replaceAll("\r", "").replaceAll("\\\n", " ");
  const assignments = [...text.matchAll(/^(?:export +)?(\w+) *([:?]?)= *(.*?) *$/gm)];
  const filled = (line: string, depth = 0): string =>
    line.replace(/\$\$?[({](\w+)[)}]|\$\$(\w+)/g, (_, name: string | undefined, ofShell: string) => {
      const [only, other] = assignments.filter(([, assigned]) => assigned === name);
      if (!only) return `\${${name ?? ofShell}}`;
      if (other || depth > MAX_NESTING) return "$?";
      const value = filled(only[3] ?? "", depth + 1);
      return only[2] === "?" && !/\s|\$/.test(value) ? `\${${name}:-${value}}` : value;
    });
  return [...text.matchAll(/^([\w./-]+):.*\n((?:\t.*(?:\n|$))+)/gm)].map(([, name = "", body = ""]) => [
    name,
    filled(body),
  ]);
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
      // In a container, its addresses and paths are not this machine's.
      return at < 0 || /\bdocker\b/.test(command) ? [] : [words.slice(at + 1)];
    });
}
