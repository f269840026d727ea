import { resolve } from "node:path";
import { UserError } from "../../errors";
import { describeDatabase } from "../../project/guard";
import { checkWritable } from "../../project/server-consents";
import type { Project } from "../../protocol/project";
import type { RestorePreview, SnapshotItem } from "../../protocol/snapshot";
import { counted, shortName, withCommas } from "../../protocol/wording";
import { previewRestore, restoreSnapshot } from "../../sync/restore-snapshot";
import {
  dropSnapshots,
  exportSnapshot,
  findSnapshots,
  importSnapshot,
  listSnapshots,
  saveSnapshot,
} from "../../sync/snapshots";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { choicesOf, type ChoiceOptions } from "../options";
import { localTime, sizeOf, styled, table, type Line } from "../text";
import { remarkLines } from "../views/changes";
import { report } from "../views/outcome";
import { warningLines } from "../views/warnings";

interface NameOptions {
  readonly name?: string;
  readonly replace?: boolean;
}

const KINDS = {
  saved: "saved",
  automatic: "automatic",
  imported: "imported",
  replaced: "replaced by a restore",
} as const;

const labelOf = ({ name, id }: SnapshotItem): string => name ?? id;

export async function saveCommand(context: Context, { name, replace }: NameOptions): Promise<ExitCode> {
  const project = await projectIfAny(context);
  return done(context, "saved", "Saved", await saveSnapshot(project, { name, replaces: replace }, context.run));
}

/** A branch that has no model has rows all the same. */
function projectIfAny(context: Context): Promise<Project> {
  return context.project().catch((error: unknown) => {
    if (error instanceof UserError && error.problem.code === "no-model") return context.projectForDatabase();
    throw error;
  });
}

export async function listCommand(context: Context): Promise<ExitCode> {
  const { options, terminal } = context;
  const list = listSnapshots(await context.projectForDatabase());
  if (options.json) terminal.printJson(list);
  else if (list.snapshots.length === 0) terminal.print(["There are no snapshots."]);
  else {
    const lacking = [...new Set(list.snapshots.flatMap(({ leftOut }) => leftOut))].map(shortName);
    terminal.print([
      ...itemLines(list.snapshots),
      `Together they take ${sizeOf(list.bytes)}.`,
      ...(lacking.length > 0
        ? [`Some lack the rows of ${lacking.join(", ")}, which were too large or could not be read.`]
        : []),
    ]);
  }
  return EXIT.done;
}

export async function restoreCommand(
  context: Context,
  name: string | undefined,
  choices: ChoiceOptions,
): Promise<ExitCode> {
  const { options, run, terminal } = context;
  const project = await context.project();
  const database = describeDatabase(project);
  await checkWritable(project, run);
  const preview = await previewRestore(project, name, run);
  if (!options.json) terminal.print(previewLines(preview, database));
  else if (!options.yes) terminal.printJson({ outcome: "not-confirmed", ...preview });
  terminal.warn(warningLines(preview.warnings));
  if (options.yes && !choices.takeOver && preview.warnings.length > 0) {
    if (options.json) terminal.printJson({ outcome: "undecided", conflicts: [], ...preview });
    terminal.warn(["Nothing was changed. To go ahead all the same, pass --take-over."]);
    return EXIT.undecided;
  }
  if (!(await context.agreed("Restore it"))) return EXIT.undecided;
  const result = await context.approving(project, () =>
    restoreSnapshot(project, preview.snapshot.id, choicesOf(choices), run),
  );
  return report(
    context,
    result,
    (restored) => [
      ...restored.applied.slice(1).map(({ title }) => `  ${title}`),
      ...remarkLines(restored),
      [styled("green", `Restored ${labelOf(preview.snapshot)}`), ` to ${database}. "lockstep undo" takes that back.`],
    ],
    true,
  );
}

function previewLines({ snapshot, isMissing, tables }: RestorePreview, database: string): Line[] {
  const { at, branch, rows } = snapshot;
  const heading = `The snapshot ${labelOf(snapshot)}, of ${localTime(at)}${branch ? ` on ${branch}` : ""}, has ${counted(rows, "row")}.`;
  if (isMissing) return [heading, `${database} does not exist, and will be created.`];
  if (tables.length === 0) return [heading, `It replaces no rows in ${database}.`];
  const cells = tables.map((each) => [shortName(each.table), withCommas(each.rows), withCommas(each.restored)]);
  return [
    heading,
    `It replaces these in ${database}:`,
    ...table(["table", "rows now", "in the snapshot"], cells, "  "),
  ];
}

export async function dropCommand(context: Context, names: readonly string[]): Promise<ExitCode> {
  const { options, terminal } = context;
  const project = await context.projectForDatabase();
  const snapshots = findSnapshots(project, names);
  if (!options.yes) {
    if (options.json) terminal.printJson({ outcome: "not-confirmed", snapshots });
    else terminal.print(itemLines(snapshots));
    if (!(await context.agreed(`Delete ${counted(snapshots.length, "snapshot")} for good`))) return EXIT.undecided;
  }
  await dropSnapshots(
    project,
    snapshots.map(({ id }) => id),
  );
  if (options.json) terminal.printJson({ outcome: "dropped", snapshots });
  else terminal.print([[styled("green", "Dropped"), ` ${snapshots.map(labelOf).join(", ")}.`]]);
  return EXIT.done;
}

export async function exportCommand(context: Context, name: string, file: string): Promise<ExitCode> {
  const project = await context.projectForDatabase();
  return done(
    context,
    "exported",
    "Exported",
    await exportSnapshot(project, name, resolve(context.folder, file), context.run),
  );
}

export async function importCommand(context: Context, file: string, { name, replace }: NameOptions): Promise<ExitCode> {
  const project = await context.projectForDatabase();
  const snapshot = await importSnapshot(
    project,
    resolve(context.folder, file),
    { name, replaces: replace },
    context.run,
  );
  return done(context, "imported", "Imported", snapshot);
}

function done({ options, terminal }: Context, outcome: string, verb: string, snapshot: SnapshotItem): ExitCode {
  const { rows, leftOut } = snapshot;
  const lacks = leftOut.map((name) => `It lacks the rows of ${shortName(name)}, which could not be read.`);
  if (options.json) terminal.printJson({ outcome, snapshot });
  else
    terminal.print([
      [styled("green", `${verb} ${labelOf(snapshot)}`), `, with ${counted(rows, "row")}.`],
      ...warningLines(lacks),
    ]);
  return EXIT.done;
}

function itemLines(snapshots: readonly SnapshotItem[]): Line[] {
  const rows = snapshots.map(({ id, name, at, kind, branch, database, rows: count, bytes }) => [
    id,
    name ?? "-",
    localTime(at),
    KINDS[kind],
    branch ?? "-",
    database,
    withCommas(count),
    sizeOf(bytes),
  ]);
  return table(["id", "name", "when", "how", "branch", "database", "rows", "size"], rows, "");
}
