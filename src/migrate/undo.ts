// The tasks that undo what an operation did with migrations.
import { randomUUID } from "node:crypto";
import { UserError } from "../errors";
import { readsRows } from "../model/migrations/recorded";
import type { Session } from "../postgres/session";
import type { Project } from "../protocol/project";
import type { ObjectIndex } from "../schema/object-index";
import type { SyncId } from "../store/sync-id";
import { SQL_TOOLS } from "../tools";
import type { Route } from "./base";
import { withDelta, type Delta } from "./delta";
import { Kept } from "./kept";
import type { Journals, Noted, RecordedAgain } from "./record";
import type { MigrationsReversal } from "./reversal";
import type { Coming, Leaving, MigrationTask, WayBack } from "./tasks";
import { Texts } from "./texts";
import { lossesByText } from "./warnings";

export interface Undoing {
  readonly session: Session;
  readonly project: Project;
  readonly live: ObjectIndex;
  readonly route: Route;
  /** The sync, and the schema before it. */
  readonly at: SyncId;
  readonly schema: Delta;
}

/** The renames are undone after `first`, and the schema is brought back between `before` and `after`. */
export interface UndoTasks {
  readonly first: readonly MigrationTask[];
  readonly before: readonly MigrationTask[];
  readonly after: readonly MigrationTask[];
}

export async function tasksUndoing(reversal: MigrationsReversal, undoing: Undoing): Promise<UndoTasks> {
  const { session, project, live, route } = undoing;
  const { tool, home, histories } = reversal;
  const kept = await Kept.read(session);
  const journals = await kept.journals();
  const texts = new Texts(
    project,
    SQL_TOOLS.find(({ name }) => name === tool),
  );
  const leaving = await leavingOf(reversal, kept.noted, journals, texts);
  const coming = await comingOf(reversal, texts);
  const base = reversal.base && withDelta(live, reversal.base);

  const comingTexts = Object.fromEntries(coming.map(({ digest = "", text }) => [digest, text]));
  const first: MigrationTask[] = [
    {
      do: "beginRebase",
      tool,
      home,
      record: { applied: kept.noted, ahead: kept.ahead },
      journals: { ...journals, texts: { ...reversal.texts, ...journals.texts, ...comingTexts } },
      tables: [...new Set([reversal.table ?? [], histories.map(({ table }) => table)].flat())],
      compared: [],
      wayBack: await wayBackOf(reversal, [...leaving, ...coming], texts, undoing),
      recordedAgain: awayOnlyIn(kept.noted, reversal.applied),
    },
    ...histories.map((change) => ({ do: "removeHistoryRows", change }) as const),
  ];
  const before: MigrationTask[] = [];
  // Those that write no rows are never asked about.
  const writers = kept.noted.flatMap(({ digest }) => digest ?? []);
  if (leaving.length > 0) before.push({ do: "takeBack", migrations: leaving, base, route, writers });
  if (base) before.push({ do: "reachBase", base, route, leftAlone: new Set() });
  if (coming.length > 0) before.push({ do: "run", migrations: coming, texts });

  const again = coming.filter(({ mode }) => mode !== "data");
  const stayed = reversal.applied
    .filter(({ name }) => !again.some((each) => each.name === name))
    .map((each) => ({
      ...each,
      handed: each.handed && (kept.noted.find(({ name }) => name === each.name)?.handed ?? each.handed),
      journal: journalOf(each, kept.noted) ?? kept.noted.find(({ journal }) => journal === each.journal)?.journal,
    }));
  const after: MigrationTask[] = [
    { do: "restoreOwnWork" },
    ...histories.map((change) => ({ do: "restoreHistoryRows", change }) as const),
    {
      do: "endRebase",
      record: tool ? { applied: [...stayed, ...again], ahead: reversal.ahead } : undefined,
      unread: awayOnlyIn(reversal.applied, kept.noted).map(({ name }) => name),
    },
  ];
  return { first, before, after };
}

async function wayBackOf(
  { left = [] }: MigrationsReversal,
  moved: readonly (Leaving | Coming)[],
  texts: Texts,
  { at, schema, live }: Undoing,
): Promise<WayBack> {
  const migrations: WayBack["migrations"][number][] = [];
  for (const { text } of moved) {
    const summary = text && (await texts.summaryOf(text));
    if (text && summary) migrations.push({ text, summary });
  }
  const objects = [...schema.before, ...schema.created.flatMap((id) => live.get(id) ?? [])];
  return { at, histories: left, objects, migrations };
}

/** The migrations that Lockstep cannot run, and that lack their history rows by one record and not by the other. */
function awayOnlyIn(record: readonly Noted[], other: readonly Noted[]): RecordedAgain[] {
  return record.flatMap(({ name, handed }) =>
    handed && !other.some((each) => each.name === name && each.handed) ? { name, key: name, handed } : [],
  );
}

/** A migration gets a new journal each time that it runs, as when a later operation is undone. */
function journalOf({ name, digest }: Noted, now: readonly Noted[]): string | undefined {
  const sameText = now.filter((each) => each.digest === digest);
  return (sameText.find((each) => each.name === name) ?? (digest === undefined ? undefined : sameText[0]))?.journal;
}

async function leavingOf(
  { ran }: MigrationsReversal,
  now: readonly Noted[],
  journals: Journals,
  texts: Texts,
): Promise<Leaving[]> {
  const all: Leaving[] = [];
  for (const each of ran.toReversed()) {
    const journal = each.mode === "data" ? rerunJournalOf(each, journals) : journalOf(each, now);
    if (each.journal !== undefined && !journals.journals[journal ?? ""]) {
      const message = `The database has been reset, or ${each.name} was squashed, since that sync, which therefore cannot be undone.`;
      throw new UserError("cannot-apply", message, { cure: "Check out the branch that you want, and sync to it." });
    }
    const text = journals.texts[each.digest ?? ""];
    const summary = text && (await texts.summaryOf(text, each.digest));
    all.push({ ...each, journal, text, summary, down: journal ? undefined : await texts.downOf(text) });
  }
  const withLosses: Leaving[] = [];
  for (const each of all) withLosses.push({ ...each, losses: await lossesByText(each, all, { texts, journals }) });
  return withLosses;
}

function rerunJournalOf({ name }: Noted, { journals }: Journals): string | undefined {
  return Object.keys(journals).findLast((id) => journals[id]?.rerunOf === name);
}

async function comingOf({ tookBack, ran, applied }: MigrationsReversal, texts: Texts): Promise<Coming[]> {
  const all: Coming[] = [];
  for (const { text, mode = "written", ...each } of tookBack.toReversed()) {
    if (!text) continue;
    const lacksTool = readsRows(text.up) && applied.some(({ name, journal }) => name === each.name && journal);
    const predecessor = ran.find(({ name }) => name === each.name)?.name;
    all.push({ ...each, journal: randomUUID(), mode, text, steps: await texts.stepsOf(text), predecessor, lacksTool });
  }
  return all;
}
