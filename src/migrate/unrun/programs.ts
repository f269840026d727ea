// A folder of SQL migrations may hold programs too, which only its tool can run. What follows one waits for it.
import type { MigrationFacts } from "../../model/migrations/facts";
import type { Folder, MigrationFile } from "../../model/migrations/folder";
import { keyOf } from "../../model/migrations/history-tables";
import type { HistoryEntry, SqlTool } from "../../model/migrations/tool";
import { byVersion, compareVersions } from "../../model/migrations/versions";
import type { Project } from "../../protocol/project";
import type { Unsynced } from "../../protocol/review";
import type { AppliedMigration } from "../applied";
import type { Expected, History } from "../history/read";
import { awaitsBaseline } from "../history/settings";
import type { Noted } from "../record";
import type { Todo } from "../todo/list";
import { listed } from "../wording";
import { doubtAbout, isCounted } from "./ran-before";

type Migrations = Todo<AppliedMigration, MigrationFacts>;

export interface Circumstances {
  readonly tool: SqlTool;
  readonly folder: Folder;
  readonly project: Project;
  readonly history: History | undefined;
  /** The migrations that ran here, and whose rows a sync has removed since. */
  readonly away: readonly Noted[];
  isIgnored(name: string): boolean;
}

export interface Waiting {
  /** The part of the to-do list that comes before the first program. */
  readonly todo: Migrations;
  /** That part cannot be done without the rest, so nothing is. */
  readonly isOnHold: boolean;
  readonly unsynced: Unsynced;
}

export interface Programs {
  /** Absent where every program has run. */
  readonly waiting?: Waiting;
  /** Those that ran before a switch took their rows, and are to get them back. */
  readonly returning: readonly MigrationFile[];
}

export function programsAmong(todo: Migrations, circumstances: Circumstances): Programs {
  const { tool, folder, project, history } = circumstances;
  const programs = byVersion(tool.programs?.(folder) ?? []);
  if (programs.length === 0) return { returning: [] };
  const files = tool.list(folder);
  const follows = followsIn(files);
  const staying = [...todo.keep.keys(), ...todo.found];
  const isRecorded = history !== undefined && !tool.leavesProgramsUnrecorded;
  const hasRun = (program: MigrationFile): boolean => {
    const isAlone = !files.some(({ name }) => name === program.name);
    if (isAlone && isInHistory(program, circumstances)) return true;
    if (isRecorded) return false;
    // Such a script is run by hand, on rows that are there. A new database has none.
    return staying.length + todo.takeBack.length === 0 || staying.some((migration) => follows(program, migration));
  };
  const lacking = programs.filter((program) => !circumstances.isIgnored(program.name) && !hasRun(program));
  const isBack = (program: MigrationFile): boolean =>
    isRecorded && ranUnder(program, circumstances).some((key) => !isCounted(key));
  const pending = lacking.filter((program) => !isBack(program));
  const [first] = pending;
  if (!first) return { returning: lacking };

  const waiting = [...todo.found, ...todo.run].filter((migration) => follows(first, migration));
  // Leaving these out would take from the database what it has.
  const isPartlyThere = waiting.some((migration) => todo.found.includes(migration) || todo.succeeds.has(migration));
  const hasCallbacks = waiting.length > 0 && (tool.callbacks?.(folder).after.length ?? 0) > 0;
  // With a first row in its history, the tool would write no baseline, and would run the program after all.
  const isBaselined = todo.keep.size > 0 && awaitsBaseline(first, project, history);
  return {
    returning: lacking.slice(0, lacking.indexOf(first)),
    waiting: {
      todo: { ...todo, run: todo.run.filter((migration) => !waiting.includes(migration)) },
      isOnHold: isPartlyThere || hasCallbacks || isBaselined,
      unsynced: wordingFor(first, pending, waiting, circumstances),
    },
  };
}

/** With the programs in their places, as some tools want their rows in order. */
export function expectingAlso(
  programs: readonly MigrationFile[],
  expected: Expected,
  circumstances: Circumstances,
): Expected {
  const { tool, folder, project } = circumstances;
  const follows = followsIn(tool.list(folder));
  const entries = [...expected.entries];
  for (const program of programs) {
    const at = entries.findIndex((entry) => expected.entries.includes(entry) && follows(program, entry));
    entries.splice(at < 0 ? entries.length : at, 0, { name: program.name, ...tool.entry(program, folder, project) });
  }
  return { ...expected, entries };
}

function followsIn(files: readonly MigrationFile[]): (program: MigrationFile, migration: HistoryEntry) => boolean {
  const versions = new Map(files.map(({ name, version }) => [name, version]));
  return (program, { name }) => {
    const version = versions.get(name);
    // Flyway's repeatable migrations have no version, and come last.
    return !version || compareVersions(version, program.version) > 0;
  };
}

/** The program's key, if a migration has run here under it. */
function ranUnder(program: MigrationFile, { tool, folder, project, history, away }: Circumstances): string[] {
  if (!history || away.length === 0) return [];
  const own = keyOf(history.format, tool.entry(program, folder, project).row);
  return away.some(({ row }) => keyOf(history.format, row) === own) ? [own] : [];
}

function isInHistory(program: MigrationFile, { tool, folder, project, history }: Circumstances): boolean {
  if (!history) return false;
  const { format, rows } = history;
  const own = tool.entry(program, folder, project).row;
  // A program may describe itself in other words than its file's name. The first column of a key is the version.
  const versionOf = (row: typeof own): string => keyOf({ ...format, key: format.key.slice(0, 1) }, row);
  return rows.some(
    (row) =>
      format.stateOf?.(row, rows) !== "failed" &&
      !format.isUndone?.(row, rows) &&
      (versionOf(row) === versionOf(own) || format.covers?.(row, own)),
  );
}

function wordingFor(
  first: MigrationFile,
  pending: readonly MigrationFile[],
  waiting: readonly MigrationFacts[],
  circumstances: Circumstances,
): Unsynced {
  const { tool, folder, history } = circumstances;
  const doubt = ranUnder(first, circumstances).length > 0 ? ` ${doubtAbout(first.name)}` : "";
  const [is, it] = pending.length > 1 ? ["are programs", "them"] : ["is a program", "it"];
  const programs = listed(pending.map(({ path }) => path.replace(/^(\.\.\/)+(.*\/)?/, "")));
  const sql = listed(waiting.map(({ name }) => name));
  const waits = waiting.length > 0 ? ` ${sql} ${waiting.length > 1 ? "wait" : "waits"} for ${it}.` : "";
  return {
    reason: `${programs} ${is} that Lockstep cannot run.${waits}${doubt}`,
    cure:
      history && !tool.leavesProgramsUnrecorded
        ? `Run ${it} with ${tool.label}, and sync again.`
        : `Run ${it} yourself, and say so with the ignore pattern "migration:${first.name}".`,
    location: { file: folder.absolute(first.path), line: 1 },
  };
}
