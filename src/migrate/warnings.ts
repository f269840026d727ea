// What the user is told about migrations, in the review and again after the apply.
import type { DataStatement, MigrationFacts } from "../model/migrations/facts";
import { keyOf } from "../model/migrations/history-tables";
import { partsOfObjectName } from "../model/migrations/object-names";
import { readsRows } from "../model/migrations/recorded";
import type { Session } from "../postgres/session";
import type { AppliedMigration } from "./applied";
import { foreseeStaying } from "./branch-terms";
import { creationsOf } from "./creations";
import type { History } from "./history/read";
import { rerunId, revertId } from "./ids";
import type { MigrationPlan } from "./plan";
import type { Journals } from "./record";
import type { Texts } from "./texts";
import { ranBefore } from "./unrun/ran-before";
import { partsOf } from "./squashed";
import { listed } from "./wording";

/** Each plan has its own objects for the applied migrations. */
const knownLosses = new WeakMap<AppliedMigration, Promise<string[]>>();

export function warningsOnRun({ name, refusesTransaction, recording }: MigrationFacts): string[] {
  return [
    refusesTransaction &&
      `${name} asks to run outside a transaction. Lockstep applies it inside the sync's one transaction, without CONCURRENTLY and COMMIT.`,
    recording?.isBundled === true && `${name} is a program whose SQL is not known before it runs.`,
  ].filter((warning) => warning !== false);
}

export function notRun({ name }: MigrationFacts): string {
  return `The data statements of ${name} were not run, as they may have run already. To run them, undo this sync and choose ${rerunId(name)}.`;
}

export function unknownWarnings(leaving: readonly AppliedMigration[]): string[] {
  const names = leaving.flatMap(({ name, summary, journal }) => (summary || journal ? [] : name));
  const [them, files] = names.length > 1 ? ["them", "their files"] : ["it", "its file"];
  const warning = `If ${listed(names)} changed rows in place, those changes stay: Lockstep did not run ${them}, and git does not have ${files}.`;
  return names.length > 0 ? [warning] : [];
}

/** For the review. */
export async function warningsOnTakeBack(applied: AppliedMigration, plan: MigrationPlan): Promise<string[]> {
  const parts = (await partsOf(applied, plan)) ?? [applied];
  const losing = parts.filter(({ name }) => !plan.recalls.has(name));
  return (await Promise.all(losing.map((part) => lossesOnTakeBack(part, plan)))).flat();
}

/** What taking a migration back by its text cannot bring back. The comparison, the review and the apply all ask. */
export function lossesOnTakeBack(applied: AppliedMigration, plan: MigrationPlan): Promise<string[]> {
  const { texts, todo, kept } = plan;
  async function find(): Promise<string[]> {
    if (!applied.summary || [...todo.succeeds.values()].includes(applied)) return [];
    return lossesByText(applied, todo.takeBack, { texts, journals: await kept.journals() });
  }
  const losses = knownLosses.get(applied) ?? find();
  knownLosses.set(applied, losses);
  return losses;
}

/** `leaving` are all that are taken back together. */
export async function lossesByText(
  applied: AppliedMigration,
  leaving: readonly AppliedMigration[],
  { texts, journals }: { readonly texts: Texts; readonly journals: Journals },
): Promise<string[]> {
  const { name, summary, journal } = applied;
  // A run on top of the tool's has a journal that does not reach back to before that.
  if (!summary || (journal && !journals.journals[journal]?.overlaysTool)) return [];
  const down = await texts.downOf(applied.text ?? journals.texts[summary.digest]);
  const undone = down?.summary.data.flatMap(({ writes }) => writes ?? "*") ?? [];
  const isOwn = (written: string): boolean =>
    written.startsWith("column:") ? createsColumn(written, leaving) : createsTable(written, leaving);
  const stays = ({ writes }: DataStatement): boolean =>
    !undone.includes("*") && (writes?.some((written) => !isOwn(written) && !undone.includes(written)) ?? true);
  const lines = [...new Set(summary.data.filter(stays).map(({ line }) => String(line)))];
  const dropped = summary.effects.flatMap(({ does, objectName }) =>
    does === "drop" && objectName.startsWith("column:") && !undone.includes(objectName)
      ? partsOfObjectName(objectName).join(".")
      : [],
  );
  const isProgram = readsRows(applied.text?.up ?? "");
  return [
    isProgram &&
      `The project's tool ran ${name}, a program that reads rows. Whatever it changed in them stays, and Lockstep will not make it do that twice on the way back.`,
    lines.length > 0 &&
      !isProgram &&
      `The project's tool ran ${name}, which changed rows (${lines.length > 1 ? "lines" : "line"} ${listed(lines)}) that no down section puts back, so those changes stay. Lockstep will not make them twice on the way back.`,
    dropped.length > 0 &&
      `The project's tool ran ${name}, so the values that it dropped with ${listed(dropped)} cannot come back.`,
  ].filter((warning) => warning !== false);
}

/** The warnings on values that stay in the terms of a migration that goes, by the id of its change. It reads rows. */
export async function warningsOnValues(session: Session, plan: MigrationPlan): Promise<Map<string, string[]>> {
  const { journals } = await plan.kept.journals();
  const again = [...plan.todo.succeeds.values()];
  const leaving = plan.todo.takeBack.filter(({ name, isRolledBack }) => !isRolledBack && !plan.isIgnored(name));
  const found = await foreseeStaying(
    session,
    leaving.map(({ name, journal = "" }) => ({ name, events: journals[journal]?.events ?? [] })),
  );
  return new Map(
    leaving.flatMap((each) => (again.includes(each) ? [] : [[revertId(each.name), found.get(each.name) ?? []]])),
  );
}

function createsColumn(column: string, all: readonly AppliedMigration[]): boolean {
  const objectName = column.replace(/:public\./, ":");
  return all.some(({ summary }) => summary && creationsOf(summary).includes(objectName));
}

function createsTable(table: string, all: readonly AppliedMigration[]): boolean {
  return all.some(({ summary }) =>
    summary?.effects.some(({ does, objectName }) => does === "create" && objectName === table),
  );
}

/** What becomes of the changes to rows of migrations that Lockstep knows only by their history rows. */
export function unreadWarnings({ format, expected, standings, stale }: History, plan: MigrationPlan): string[] {
  if (plan.sources.facts) return plan.returningPrograms.length > 0 ? [recordedAgain(plan.returningPrograms)] : [];
  const ran = new Set(ranBefore(plan.kept.noted).map(({ name }) => name));
  const missing = expected.entries.filter(({ name }) => standings.get(name) === "missing");
  const back = missing.flatMap(({ name, row }) => (ran.has(keyOf(format, row)) ? name : []));
  const leaving = stale.map((row) => keyOf(format, row));
  return [
    plan.fileless.length > 0 &&
      `Lockstep takes the schema from the dump and does not run ${listed(plan.fileless)}, which the project has no file for.`,
    back.length > 0 && recordedAgain(back),
    leaving.length > 0 &&
      `If ${listed(leaving)} changed rows in place, those changes stay: Lockstep has only the schema to go by.`,
  ].filter((warning) => warning !== false);
}

function recordedAgain(names: readonly string[]): string {
  return `The project's tool ran ${listed(names)} here before, so it is recorded again and does not run twice.`;
}
