// Carries out the chosen part of a to-do list, and writes it down.
import { UserError } from "../errors";
import type { MigrationFacts } from "../model/migrations/facts";
import { mentions } from "../model/migrations/words";
import type { Rename } from "../protocol/review";
import type { ObjectIndex } from "../schema/object-index";
import { readEntries, returnableOf, type TableEntry } from "../shelf/entry";
import type { AppliedMigration } from "./applied";
import { mendingOf, takeBackId } from "./changes";
import { schemaDelta } from "./delta";
import type { Engine } from "./engine";
import type { History } from "./history/read";
import { makeTable, mend, noteRows, requireUnchanged, type Mended } from "./history/rows";
import { historyId, migrationId, rerunId } from "./ids";
import type { MigrationPlan } from "./plan";
import { rebase, type Coming, type Rebased } from "./rebase";
import { writeRecords, type Journals, type Noted } from "./record";
import { returningOf } from "./returning";
import type { Undo } from "./undo";
import { notRun, unknownWarnings, unreadWarnings, warningsOnTakeBack } from "./warnings";

export interface Setting {
  /** The renames that the user has accepted. */
  readonly renames: readonly Rename[];
  readonly leftAlone: ReadonlySet<string>;
  /** Brings the schema to `target`. There is none where no migration has been run or taken back. */
  reachModel(target?: ObjectIndex): Promise<void>;
}

/** The part of the to-do list that the user has chosen. */
interface Part {
  readonly plan: MigrationPlan;
  readonly selected: ReadonlySet<string>;
  readonly leaving: readonly AppliedMigration[];
  readonly run: readonly MigrationFacts[];
  /** Those whose data statements alone are to run. */
  readonly reruns: readonly MigrationFacts[];
  readonly staying: readonly MigrationFacts[];
  /** Absent where no migration is run or taken back. */
  readonly schemas?: { readonly base?: ObjectIndex; readonly target: ObjectIndex };
}

/** Builds the base, and returns the work for the transaction. That gives what an undo needs. */
export async function prepare(
  plan: MigrationPlan,
  selected: ReadonlySet<string>,
): Promise<(engine: Engine, setting: Setting) => Promise<Undo | undefined>> {
  const { todo } = plan;
  const leaving = todo.takeBack.filter((each) => selected.has(takeBackId(each, plan)));
  const run = todo.run.filter(({ name }) => selected.has(migrationId(name)));
  const reruns = todo.doubted.filter(({ name }) => selected.has(rerunId(name)));
  const staying = [...todo.keep.keys(), ...todo.found];
  const targetOf = async (): Promise<ObjectIndex> =>
    (run.length === todo.run.length ? plan.target : await plan.partOf([...staying, ...run])) ?? refusePart();
  const schemas =
    leaving.length + run.length > 0 ? { base: await plan.partOf(staying), target: await targetOf() } : undefined;
  const part = { plan, selected, leaving, run, reruns, staying, schemas };
  return async (engine, setting) => {
    for (const history of plan.histories) await requireUnchanged(engine.session, history);
    const watches = [];
    for (const history of plan.histories) watches.push(await noteRows(engine.session, history));
    const rebased = await carryOut(engine, part, setting);
    await mendHistories(engine, part);
    engine.report.warnings.push(
      ...plan.histories.flatMap((each) => (isMended(each, part) ? unreadWarnings(each, plan) : [])),
    );
    const mended: Mended[] = [];
    for (const changesSince of watches) mended.push(...(await changesSince()));
    return writeDown(engine, part, rebased, mended);
  };
}

function refusePart(): never {
  throw new UserError(
    "usage",
    "These migrations can only be run all together, as their SQL is not known before they run.",
    {
      cure: "Choose all of them.",
    },
  );
}

const isMended = ({ table }: History, { selected, run, leaving }: Part): boolean =>
  selected.has(historyId(table)) || run.length + leaving.length > 0;

async function carryOut(engine: Engine, part: Part, setting: Setting): Promise<Rebased> {
  const { plan, selected, leaving, run, reruns, schemas } = part;
  const { todo, texts, kept, histories, home } = plan;
  const { warnings } = engine.report;
  const shelved = returnableOf(await readEntries(engine.session));
  const returning = (await returningOf(plan, shelved)).flatMap(({ id, entry }) => (selected.has(id) ? entry : []));
  const journals = withTexts(await kept.journals(), plan, returning);
  const coming = (migration: MigrationFacts, mode: Coming["mode"]): Coming => {
    const { name, digest } = migration;
    const predecessor = todo.succeeds.get(migration)?.name;
    return { name, digest, mode, predecessor, key: plan.keyOf(migration), text: texts.ofBranch(migration) };
  };
  const modeOf = ({ name }: MigrationFacts): Coming["mode"] =>
    plan.isIgnored(name) ? "schema" : selected.has(rerunId(name)) ? "again" : "written";
  const takeBack = leaving
    .filter(({ name }) => !plan.isIgnored(name))
    .map((each) => ({ ...each, key: plan.keyOf(each), text: each.text ?? journals.texts[each.outline?.digest ?? ""] }));
  for (const each of leaving) warnings.push(...(await warningsOnTakeBack(each, plan)));
  warnings.push(...unknownWarnings(leaving));

  const [history] = histories;
  const historyTable = history?.expected.table.name ?? "";
  const user = history && run.find(({ words }) => mentions(new Set(words), historyTable));
  const needsTable = user && !user.traces.some(({ does, mark }) => does === "create" && mark.endsWith(historyTable));
  const { program, facts } = plan.sources;
  const tool =
    program && history && run.length > 0
      ? {
          ...{ program, table: history.expected.table, isWhole: run.length === todo.run.length },
          files: new Map(run.map((each) => [plan.keyOf(each), each.file])),
          isFromDump: facts?.isFromDump === true && part.staying.length === 0,
        }
      : undefined;
  return rebase(engine, {
    ...{ ...setting, tool, takeBack, base: schemas?.base, returning, journals, texts, home, historyTable },
    run: [...reruns.map((each) => coming(each, "data")), ...run.map((each) => coming(each, modeOf(each)))],
    // The tool decides by its history what to run.
    beforeRun: async () =>
      tool
        ? mendHistories(engine, { ...part, run: [] }, true)
        : needsTable
          ? makeTable(engine.session, history)
          : undefined,
    reachModel: () => setting.reachModel(schemas?.target),
  });
}

async function mendHistories({ session }: Engine, part: Part, isDue = false): Promise<void> {
  const { plan, leaving, run, staying } = part;
  for (const history of plan.histories.filter((each) => isDue || isMended(each, part))) {
    const present = new Set(
      plan.sources.facts ? [...staying, ...run].map(({ name }) => name) : history.standings.keys(),
    );
    const withdrawn = new Set(
      plan.todo.run.flatMap(({ name }) => (leaving.length > 0 && !present.has(name) ? name : [])),
    );
    await mend(session, history, { present, withdrawn, removesStale: true });
  }
}

async function writeDown(engine: Engine, part: Part, rebased: Rebased, histories: Mended[]): Promise<Undo | undefined> {
  const { plan, leaving, run, reruns, schemas } = part;
  const { todo, kept, sources, home } = plan;
  const end = await engine.read();
  const noted = ({ name, row, outline, journal }: AppliedMigration): Noted => ({
    name,
    row,
    digest: outline?.digest || undefined,
    journal,
  });
  const ofBranch = ({ name, row, digest }: MigrationFacts, journal?: string): Noted => ({ name, row, digest, journal });
  const ran = [...reruns, ...run].map((each, at) => ({
    ...ofBranch(each, rebased.journalIds[at]),
    key: plan.keyOf(each),
  }));
  const tookBack = leaving.flatMap((each) =>
    each.isRolledBack ? [] : { ...noted(each), journal: undefined, key: plan.keyOf(each) },
  );
  const table = plan.histories[0]?.table;
  if (sources.facts) {
    const isSettled =
      schemas !== undefined || histories.length > 0 || !plan.histories.some((each) => mendingOf(each, plan).length > 0);
    const doubted = isSettled
      ? todo.doubted.filter((each) => !reruns.includes(each) && !plan.isIgnored(each.name))
      : [];
    engine.report.warnings.push(...doubted.map(notRun));
    const settled = [
      ...[...todo.keep].map(([migration, { journal }]) => ofBranch(migration, journal)),
      ...todo.found.map((migration) => ofBranch(migration)),
      ...todo.takeBack.toReversed().flatMap((each) => (leaving.includes(each) ? [] : noted(each))),
      ...run.map((migration, at) => ofBranch(migration, rebased.journalIds[reruns.length + at])),
    ];
    const ahead = [...new Set([...plan.ahead, ...(schemas ? [] : kept.ahead)])].filter((id) => end.has(id));
    const records = { applied: isSettled ? settled : plan.applied.map(noted), ahead, journals: rebased.journals };
    await writeRecords(engine.session, records, table, [...tookBack, ...ran]);
  }
  if (ran.length + leaving.length + histories.length === 0) return undefined;
  const applied = plan.applied.flatMap((each) => (each.isRolledBack ? [] : noted(each)));
  const base = schemas && schemaDelta(rebased.base, end);
  return {
    version: 2,
    tool: sources.facts?.tool ?? "",
    home,
    table,
    ran,
    tookBack,
    base,
    histories,
    applied,
    ahead: [...kept.ahead],
  };
}

/** With the text of every migration that is known now, and without the stashes that have been dealt with. */
function withTexts(
  journals: Journals,
  { sources, texts, applied, todo }: MigrationPlan,
  returning: readonly TableEntry[],
): Journals {
  const all = { ...journals.texts };
  for (const { outline, text } of applied) if (outline?.digest && text) all[outline.digest] = text;
  // A down section may have been edited since, which changes no digest.
  const isNew = (migration: MigrationFacts): boolean =>
    !all[migration.digest] || !todo.keep.has(migration) || migration === sources.facts?.migrations.at(-1);
  for (const migration of sources.facts?.migrations.filter(isNew) ?? [])
    all[migration.digest] = texts.ofBranch(migration);
  const waits = ({ oid }: TableEntry): boolean => !returning.some((entry) => entry.oid === oid);
  const stashes = journals.stashes
    .map((stash) => ({ ...stash, values: stash.values.filter(waits), rows: stash.rows.filter(waits) }))
    .filter(
      ({ digest, values, rows }) =>
        values.length + rows.length > 0 || ![...todo.keep.keys()].some((each) => each.digest === digest),
    );
  return { ...journals, texts: all, stashes };
}
