// Migrations that Lockstep knows only by their history rows: those of a dump, of a script or of a command. A sync takes
// the schema from the model and runs none of them, so it may record only those that could not have done more.
import { keyOf } from "../../model/migrations/history-tables";
import type { HistoryEntry } from "../../model/migrations/tool";
import type { Work } from "../../model/migrations/work";
import type { BuiltModel } from "../../model/model";
import type { Unsynced } from "../../protocol/review";
import type { History } from "../history/read";
import type { Noted } from "../record";
import { listed } from "../wording";
import type { Unrunnable } from "./beside";
import { MigrationFinder } from "./files";
import { doubtAbout, isCounted, ranBefore } from "./ran-before";

export interface Circumstances {
  readonly model: BuiltModel;
  readonly root: string;
  readonly unrunnable: Unrunnable | undefined;
  /** Lockstep's record of what has run. */
  readonly noted: readonly Noted[];
  /** The database has none of the model's tables. */
  readonly lacksTables: boolean;
  isIgnored(name: string): boolean;
}

export interface Verdict {
  /** Names the migrations that only the project's tool can run. Until it has, a sync changes nothing. */
  readonly unsynced?: Unsynced;
  /** The rows of a dump that no file of the project stands for. No tool can run those, so the dump is all there is. */
  readonly fileless: readonly string[];
  /** Those that are only recorded again, and that a sync would not record if they had never run. */
  readonly returning: readonly string[];
}

export async function verdictOn(history: History, circumstances: Circumstances): Promise<Verdict> {
  const { format, expected, standings, rows } = history;
  const { model, unrunnable, noted, lacksTables, isIgnored } = circumstances;
  const isEmpty = lacksTables && rows.length === 0;
  const ran = new Set(isEmpty ? [] : ranBefore(noted).map(({ name }) => name));
  const pending = expected.entries.filter(({ name, row }) => {
    const key = keyOf(format, row);
    const hasRun = isCounted(key) ? standings.get(name) === "uncertain" : ran.has(key);
    return ["missing", "uncertain"].includes(standings.get(name) ?? "") && !hasRun && !isIgnored(name);
  });
  const back = expected.entries.filter(
    ({ name, row }) => standings.get(name) === "missing" && ran.has(keyOf(format, row)) && !isIgnored(name),
  );
  if (pending.length + back.length === 0) return { fileless: [], returning: [] };

  const { changesOnlySchema } = await import("../../model/migrations/work");
  const isInModel = ({ row }: HistoryEntry): boolean => unrunnable?.isInModel(keyOf(format, row)) ?? true;
  const bringsRows = model.histories.length > 0 && model.script?.hasRows !== false;
  const isDump = model.recipe?.command === undefined && !bringsRows && !model.script?.hasParts;
  const finder = isDump && !isEmpty ? new MigrationFinder(circumstances.root) : undefined;
  const search = async (key: string): Promise<string | undefined> =>
    (await finder?.filesOf(key))?.find((file) => !model.recipe?.inputs.includes(file));
  const fileOf = async ({ row }: HistoryEntry): Promise<string | undefined> =>
    unrunnable?.fileOf(keyOf(format, row)) ?? search(keyOf(format, row));
  const works = new Map<HistoryEntry, Work | undefined>();
  const fileless = new Set<HistoryEntry>();
  for (const entry of isEmpty && unrunnable?.startsFromDump ? [] : pending) {
    const file = await fileOf(entry);
    if (file) works.set(entry, await (await import("./work")).workOfFile(file, circumstances.root));
    else if (finder) fileless.add(entry);
    else if (!isEmpty) works.set(entry, model.script?.work[entry.name]);
  }
  const all = [...works.values()];
  // With no rows to change, it is enough that a migration adds none.
  const isRecordable = (entry: HistoryEntry): boolean =>
    isEmpty
      ? works.get(entry) !== undefined || (!works.has(entry) && !bringsRows)
      : fileless.has(entry) || changesOnlySchema(works.get(entry), all);
  const held = pending.filter((entry) => !isInModel(entry) || !isRecordable(entry));
  const [first] = held;
  if (!first) {
    const returning: HistoryEntry[] = [];
    for (const entry of back) {
      const work = model.script?.work[entry.name];
      const isHarmless = (await fileOf(entry)) === undefined && (!!finder || changesOnlySchema(work, [work]));
      if (!isHarmless) returning.push(entry);
    }
    return { fileless: [...fileless].map(({ name }) => name), returning: returning.map(({ name }) => name) };
  }
  const file = await fileOf(first);
  const { reason, cure } = wordingFor(
    held,
    history,
    unrunnable?.tool ?? "the project's own tool",
    held.every(isInModel),
  );
  const mayHaveRun = ran.has(keyOf(format, first.row));
  const unsynced = {
    reason: mayHaveRun ? `${reason} ${doubtAbout(first.name)}` : reason,
    cure,
    location: file === undefined ? undefined : { file, line: 1 },
  };
  return { unsynced, fileless: [], returning: [] };
}

function wordingFor(held: readonly HistoryEntry[], history: History, tool: string, isInModel: boolean): Unsynced {
  const { format, stale, table } = history;
  const names = held.map(({ name }) => name);
  const [is, it] = names.length > 1 ? ["are", "them"] : ["is", "it"];
  const others = stale.map((row) => keyOf(format, row));
  return {
    reason: `${listed(names)} ${is} not in ${table}, and Lockstep cannot run ${it}. Nothing is changed meanwhile, so that ${tool} still can.`,
    cure: [
      `Run ${it} with ${tool}, and sync again.`,
      others.length > 0 && `To take back ${listed(others)} first, sync to a branch that has neither.`,
      isInModel &&
        `To have ${names[0]} recorded without running it, add "migration:${names[0]}" to "ignore" in lockstep.json.`,
    ]
      .filter(Boolean)
      .join(" "),
  };
}
