// pg_dump only reads, so it may reach any database. The rest of its command may not.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { programsIn } from "./command-words";
import { programNamed } from "./inputs/input";

const ONLY_READ = [
  "pg_dump",
  "cd",
  "cat",
  "echo",
  "printf",
  "grep",
  "egrep",
  "sed",
  "awk",
  "tr",
  "head",
  "tail",
  "findstr",
];

export function onlyDumps(line: string): boolean {
  const programs = programsIn(line);
  return programs.includes("pg_dump") && programs.every((program) => ONLY_READ.includes(program));
}

/** Writes a pg_dump into `folder` that runs the real one without the guard, and leaves the guard's schema out. */
export function letDumpsPass(folder: string, guardSchema: string): NodeJS.ProcessEnv {
  const real = programNamed("pg_dump");
  if (real === undefined) return {};
  const script = [
    "#!/bin/sh",
    'export PGOPTIONS="$LOCKSTEP_OWN_PGOPTIONS"',
    // It answers these only as its first argument.
    `case $1 in --version | -V | --help) ;; *) set -- --exclude-schema=${guardSchema} "$@" ;; esac`,
    'exec "$LOCKSTEP_PG_DUMP" "$@"',
  ];
  writeFileSync(join(folder, "pg_dump"), `${script.join("\n")}\n`, { mode: 0o700 });
  return { LOCKSTEP_PG_DUMP: real, LOCKSTEP_OWN_PGOPTIONS: process.env.PGOPTIONS ?? "" };
}
