// The tasks that make a database's settings leave and return with their migrations.
import type { Summary } from "../../model/migrations/facts";
import { askedIn } from "../../model/migrations/recorded";
import type { AppliedMigration } from "../applied";
import type { MigrationPlan } from "../plan";
import type { Text } from "../record";
import type { SettingsReversal } from "./record";
import { settingsWrittenIn, type WrittenSetting } from "./statements";

export interface SettingMigration {
  readonly name: string;
  readonly digest?: string;
  readonly written: readonly WrittenSetting[];
}

export interface TakeBackSettings {
  readonly do: "takeBackSettings";
  /** All that have run, oldest first. */
  readonly applied: readonly (SettingMigration & { readonly isLeaving: boolean })[];
  /** Those that are to run and may ask for a setting by its name, each with its SQL. */
  readonly asking: readonly (SettingMigration & { readonly sql: string })[];
}

/** Comes after the migrations have run. */
export interface RecordSettings {
  readonly do: "recordSettings";
  readonly ran: readonly SettingMigration[];
}

/** Comes last in an undo or a redo, and outranks what its migrations have set. */
export interface UndoSettings {
  readonly do: "undoSettings";
  readonly reversal: SettingsReversal;
}

export type SettingsTask = { readonly do: "noteSettings" } | TakeBackSettings | RecordSettings | UndoSettings;

interface Moving {
  readonly leaving: readonly AppliedMigration[];
  readonly run: MigrationPlan["todo"]["run"];
}

/** `first` go before the migrations are taken back, and `last` after the others have run. */
export async function settingsTasks(
  plan: MigrationPlan,
  { leaving, run }: Moving,
): Promise<{ first: SettingsTask[]; last: SettingsTask[] }> {
  if (leaving.length + run.length === 0) return { first: [], last: [] };
  const { texts, sources, database } = plan;
  const onBranch = new Map(sources.facts?.migrations.map((each) => [each.digest, each]));
  async function writtenBy(summary: Summary | undefined, kept?: Text): Promise<WrittenSetting[]> {
    if (!summary) return [];
    const own = onBranch.get(summary.digest);
    const text = own ? texts.ofBranch(own) : kept;
    if (!text || !/\bdatabase\b/i.test(text.up)) return [];
    const written: WrittenSetting[] = [];
    for (const part of [{ sql: text.up, database }, ...askedIn(text.up)])
      for (const statement of await texts.statementsOf({ ...text, up: part.sql }))
        written.push(...settingsWrittenIn(statement, [database, part.database]));
    return written;
  }
  // Those that stay may be many, and are read only if a setting is to go.
  let setsAny = false;
  for (const { summary, text } of leaving) setsAny ||= (await writtenBy(summary, text)).length > 0;
  const applied: TakeBackSettings["applied"][number][] = [];
  for (const each of leaving.length > 0 ? plan.applied : []) {
    const { name, summary, text } = each;
    const written = setsAny ? await writtenBy(summary, text) : [];
    applied.push({ name, digest: summary?.digest, written, isLeaving: leaving.includes(each) });
  }
  const ran: SettingMigration[] = [];
  for (const each of run) ran.push({ name: each.name, digest: each.digest, written: await writtenBy(each) });
  const asking = run.flatMap((each, at) => {
    const written = ran.slice(0, at + 1).flatMap((earlier) => earlier.written);
    return each.words.includes("current_setting") ? { name: each.name, written, sql: texts.ofBranch(each).up } : [];
  });
  return {
    first: [{ do: "noteSettings" }, { do: "takeBackSettings", applied, asking }],
    last: [{ do: "recordSettings", ran }],
  };
}
