// A rough reading of a shell command's words. It only ever adds a guard or an input.
import { commandsIn } from "../shell";

/** What may stand before a program's name: a variable, its value, an option, or a program that runs the next word. */
const BEFORE_PROGRAM = /^(\w+=|-|(\$\{\w+\}|env|exec|command|time|nice|nohup|if|then|else|do|[!{}])$)/;

/** The programs that the line starts by itself, without their folders. */
export function programsIn(line: string): string[] {
  // Each of these begins or ends a command inside another.
  return commandsIn(line.replace(/[()`]/g, ";"))
    .flatMap((words) => words.find((word) => word && !BEFORE_PROGRAM.test(word)) ?? [])
    .map((program) => program.replace(/^.*[\\/]|\.(exe|cmd|bat)$/gi, ""));
}

/** The words that may be files which it reads. They may be in an option's value, or in the text after `sh -c`. */
export function operandsIn(line: string): string[] {
  return commandsIn(line)
    .flatMap((words) => words.filter((_, at) => !words[at - 1]?.endsWith(">")))
    .flatMap((word) => word.match(/[^\s;&|()<>="']+/g) ?? []);
}
