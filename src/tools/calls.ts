// What the calls of a tool in a project's scripts say besides its database, its folder and its table.
import { dirname, resolve } from "node:path";
import type { Problem } from "../protocol/problem";
import { Unknown } from "../unknown";
import type { NamedDatabase } from "../workspace/connection";
import { commandLineOf, type CommandLine } from "./command-line";
import type { ProjectFiles } from "./configuration";
import { unfollowedSetting } from "./refusals";

/** Each value of an option that may be repeated. */
export function valuesIn(words: readonly string[], flags: readonly string[]): string[] {
  return words.filter((_, at) => flags.includes(words[at - 1] ?? ""));
}

/** With the variables of the files that the calls tell the tool to load. */
export function withEnvFiles(line: CommandLine, flags: readonly string[]): CommandLine {
  const { project, file } = line;
  const first = line.value(...flags);
  if (first === undefined) return line;
  if (first instanceof Unknown) return { ...line, unknownVariables: first };
  const later = valuesIn(line.calls[0] ?? [], flags).slice(1);
  const folder = file === undefined ? project.root : dirname(file);
  return { ...line, project: project.loading({ files: [first, ...later].map((each) => resolve(folder, each)) }) };
}

/** Where every call has one of `flags`. `setting` completes "The tool is told ...". */
export function refusedSwitch(
  { calls, file = "" }: CommandLine,
  label: string,
  flags: readonly string[],
  setting: string,
): Problem | undefined {
  const isAlways = calls.length > 0 && calls.every((words) => words.some((word) => flags.includes(word)));
  return isAlways ? unfollowedSetting(label, setting, file) : undefined;
}

/** Where every call stops at a version, the migrations after it are not meant to run. */
export function refusedTarget(
  { calls, file = "" }: CommandLine,
  label: string,
  flags: readonly string[],
): Problem | undefined {
  const targets = calls.map((words) => valuesIn(words, flags).find((value) => /^\d+$/.test(value)));
  const isAlways = targets.length > 0 && !targets.includes(undefined);
  return isAlways ? unfollowedSetting(label, `to stop at version ${targets[0]}`, file) : undefined;
}

interface FrameworkCall {
  readonly label: string;
  /** The names that its program goes by. */
  readonly programs: readonly string[];
  /** The word that makes a call one that migrates. */
  readonly verb: string;
  /** The part of a call that Lockstep's own call lacks, and that changes what runs. */
  differenceIn(words: readonly string[]): string | undefined;
}

/** Lockstep runs a framework's plain command. If every call in the project's scripts says more, that is not the same. */
export function refusedCall(
  project: ProjectFiles,
  { label, programs, verb, differenceIn }: FrameworkCall,
): Problem | undefined {
  const lines = programs.map((program) => commandLineOf(project, program));
  const differences = lines.flatMap(({ calls }) => calls.filter((words) => words.includes(verb)).map(differenceIn));
  if (differences.length === 0 || differences.includes(undefined)) return undefined;
  const file = lines.find((line) => line.file !== undefined)?.file ?? project.root;
  return {
    ...unfollowedSetting(label, `"${differences[0]}" in each of the project's calls`, file),
    cure: `Give that call as the model's "command" in lockstep.json, or move the option to ${label}'s own settings.`,
  };
}

/** For `differenceIn`. */
export const anyOf =
  (...flags: readonly string[]) =>
  (words: readonly string[]): string | undefined =>
    words.find((word) => flags.includes(word));

/** A URL in a Makefile is a default, which DATABASE_URL outranks. */
export function asDefault(database: NamedDatabase | Unknown): NamedDatabase | Unknown {
  return database instanceof Unknown ? database : { ...database, isDefault: true };
}
