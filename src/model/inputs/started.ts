// A migration may start a program, such as psql, which reports nothing. What that reads is told from its command line.
import { existsSync } from "node:fs";
import { basename, resolve } from "node:path";
import { isFolder, mentions } from "../files";
import { findRepository } from "../../git/repository";
import { isInside } from "../../paths";
import { UNTRACKED } from "./input";

/** A virtual environment has it inside the project. */
const PYTHON = /^python[\d.]*(\.exe)?$/;
const READS_UNNAMED_FILES = /^(make|just|task)$/;
const INSTALLED = /[\\/](node_modules|site-packages|vendor)[\\/]/;
const INCLUDES = /^\s*\\i/m;

/** Of the project's files, SQL is an input like any other. With another, such as a script, the program may read anything. */
export function inputsOfProgram(cwd: string, commandLine: string): string[] {
  const words = commandLine.split(/[\s"'<>|;&()=]+/).filter((word) => word && !PYTHON.test(basename(word)));
  if (words.some((word) => READS_UNNAMED_FILES.test(basename(word)))) return [UNTRACKED];
  const project = findRepository(cwd)?.top ?? cwd;
  return words
    .map((word) => resolve(cwd, word))
    .filter((path) => isInside(project, path) && !INSTALLED.test(path) && existsSync(path) && !isFolder(path))
    .map((path) => (path.endsWith(".sql") && !mentions(path, INCLUDES) ? path : UNTRACKED));
}
