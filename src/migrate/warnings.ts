// What the user is told about migrations, in the review and again after the apply.
import type { DataStatement, MigrationFacts } from "../model/migrations/facts";
import { partsOfMark } from "../model/migrations/marks";
import { readsRows } from "../model/migrations/recorded";
import type { AppliedMigration } from "./applied";
import { creationsOf } from "./creations";
import type { History } from "./history/read";
import { rerunId } from "./ids";
import type { MigrationPlan } from "./plan";
import { listed } from "./wording";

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
  const names = leaving.flatMap(({ name, outline, journal }) => (outline || journal ? [] : name));
  const [them, files] = names.length > 1 ? ["them", "their files"] : ["it", "its file"];
  const warning = `If ${listed(names)} changed rows in place, those changes stay: Lockstep did not run ${them}, and git does not have ${files}.`;
  return names.length > 0 ? [warning] : [];
}

/** What taking a migration back cannot bring back. */
export async function warningsOnTakeBack(
  applied: AppliedMigration,
  { texts, todo, kept }: MigrationPlan,
): Promise<string[]> {
  const { name, outline, journal } = applied;
  if (!outline || journal || [...todo.succeeds.values()].includes(applied)) return [];
  const down = await texts.downOf(applied.text ?? (await kept.journals()).texts[outline.digest]);
  const undone = down?.outline.data.flatMap(({ writes }) => writes ?? "*") ?? [];
  const own = todo.takeBack
    .flatMap((each) => each.outline ?? [])
    .flatMap(creationsOf)
    .map((mark) => partsOfMark(mark).join("."));
  const isOwn = (written: string): boolean => {
    const place = partsOfMark(written)
      .join(".")
      .replace(/^public\./, "");
    return written.startsWith("column:") ? own.includes(place) : createsTable(written, todo.takeBack);
  };
  const stays = ({ writes }: DataStatement): boolean =>
    !undone.includes("*") && (writes?.some((written) => !isOwn(written) && !undone.includes(written)) ?? true);
  const lines = [...new Set(outline.data.filter(stays).map(({ line }) => String(line)))];
  const dropped = outline.traces.flatMap(({ does, mark }) =>
    does === "drop" && mark.startsWith("column:") && !undone.includes(mark) ? partsOfMark(mark).join(".") : [],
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

function createsTable(table: string, all: readonly AppliedMigration[]): boolean {
  return all.some(({ outline }) => outline?.traces.some(({ does, mark }) => does === "create" && mark === table));
}

/** A dump or a command says which migrations there are, and nothing of what they do to rows. */
export function unreadWarnings({ standings }: History, { sources }: MigrationPlan): string[] {
  const added = [...standings].flatMap(([name, standing]) => (standing === "missing" ? name : []));
  if (sources.facts || added.length === 0) return [];
  return [
    `Lockstep takes the schema from the model and does not run ${listed(added)}. Make any changes to rows in them by hand.`,
  ];
}
