// The variables and commands of a Makefile, as far as they can be known without running make.

const MAX_NESTING = 5;
/** Stands for what only make or a shell can work out. */
export const COMPUTED = "$?";

/** Whether a word of a command has something in it that a shell or make would have to work out. */
export const isComputed = (text: string): boolean => /\$[^{]|\$$|`/.test(text);

/** In its texts, a variable of the environment is written as lockstep.json writes it. */
export interface Makefile {
  readonly variables: readonly (readonly [name: string, value: string])[];
  readonly rules: readonly (readonly [name: string, commands: string])[];
}

export function parseMakefile(whole: string): Makefile {
  const text = whole.replaceAll("\r", "").replaceAll("\\\n", " ");
  const assignments = [...text.matchAll(/^(?:export +)?(\w+) *([:?]?)= *(.*?) *(?: #.*)?$/gm)];
  function valueOf(name: string, depth: number): string {
    const [only, other] = assignments.filter(([, assigned]) => assigned === name);
    if (!only) return `\${${name}}`;
    if (other || depth > MAX_NESTING) return COMPUTED;
    const value = filled(only[3] ?? "", depth + 1).replace(/^(["'])(.*)\1$/, "$2");
    return only[2] === "?" && !/[\s$]/.test(value) ? `\${${name}:-${value}}` : value;
  }
  const filled = (line: string, depth = 0): string =>
    line.replace(/\$[({](\w+)[)}]|\$\$\{?(\w+)\}?|\$./g, (_, own?: string, ofShell?: string) =>
      own ? valueOf(own, depth) : ofShell ? `\${${ofShell}}` : COMPUTED,
    );
  const rules = [...text.matchAll(/^([\w./-]+):.*\n((?:\t.*(?:\n|$))+)/gm)];
  return {
    variables: assignments.map(([, name = ""]) => [name, valueOf(name, 0)]),
    rules: rules.map(([, name = "", commands = ""]) => [name, filled(commands)]),
  };
}
