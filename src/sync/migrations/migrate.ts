// The part of an apply that is about migrations.
import type { DataStatement } from "../../model/migrations/facts";
import type { Stage } from "../../model/migrations/replay";
import { indexByMark } from "../../model/migrations/marks";
import type { SchemaObject } from "../../schema/schema";
import { objectOf } from "../../shelf/entry";
import { rememberedRenames } from "../../workspace/renames";
import type { Verdict } from "./assess";
import { returnsWith } from "./changes";
import { requestOf, sourceOf } from "./companions";
import { migrationId, rerunId, revertId } from "./ids";
import type { Journal } from "./journal";
import { newcomersBeside } from "./newcomers";
import { isOnShelf, type Situation } from "./situation";

type Condition = (table: string) => string;

/** Does all that the selected changes do to data. Returns the migrations whose earlier work it took out or put back. */
export async function migrateData(
  situation: Situation,
  journal: Journal,
  selected: ReadonlySet<string>,
): Promise<string[]> {
  const chosen = situation.verdicts.filter(({ migration }) => selected.has(migrationId(migration.name)));
  const leaving = situation.leaving.filter(({ name }) => selected.has(revertId(name)));
  const returning = chosen.flatMap((verdict) => returnsWith(verdict, situation) ?? []);
  const conditions = await conditionsFor(chosen, situation);
  const stages = await stagesFor(situation, selected, conditions);

  await journal.takeBack(leaving.flatMap(({ patches }) => patches));
  await journal.takeBack(returning.toReversed().flatMap(({ patches }) => patches));
  if (stages.length > 0) {
    const { live, shelf, context } = situation;
    const { runStages } = await import("./stages");
    await runStages(stages, {
      journal,
      conditions,
      renames: [...situation.renames, ...(await rememberedRenames(context.project.root))],
      targetOf: situation.onPlatform,
      holdsData: (object: SchemaObject) => live.has(object.id) || isOnShelf(object, shelf),
    });
  }
  return [...leaving, ...returning].map(({ name }) => name);
}

/** For each statement that is due only for rows added since it ran: what tells those rows, if there are any. */
async function conditionsFor(
  verdicts: readonly Verdict[],
  situation: Situation,
): Promise<Map<DataStatement, Condition>> {
  const { context, shelf, live, target } = situation;
  const conditions = new Map<DataStatement, Condition>();
  for (const statement of verdicts.flatMap(({ dueForNewRows }) => dueForNewRows)) {
    const column = indexByMark(target).get(statement.writes?.[0] ?? "");
    const entry = shelf.find((each) => each.kind === "column" && each.unique && objectOf(each) === column?.name);
    const condition = entry?.kind === "column" && (await newcomersBeside(context.session, entry, live));
    if (condition) conditions.set(statement, condition);
  }
  return conditions;
}

async function stagesFor(
  situation: Situation,
  selected: ReadonlySet<string>,
  conditions: ReadonlyMap<DataStatement, Condition>,
): Promise<Stage[]> {
  const { context, companions, verdicts } = situation;
  const stops = new Map<string, DataStatement[]>();
  for (const { migration, due, doubted } of verdicts) {
    const { name, data } = migration;
    const reruns = selected.has(rerunId(name)) ? doubted : [];
    const wanted = [
      ...(selected.has(migrationId(name)) ? due : []),
      ...reruns,
      ...data.filter((each) => conditions.has(each)),
    ];
    if (wanted.length > 0)
      stops.set(
        name,
        data.filter((each) => each.kind === "support" || wanted.includes(each)),
      );
  }
  if (stops.size === 0) return [];
  context.run.onProgress?.("Running the migrations in a scratch database");
  const { stagesOf } = await import("../../model/migrations/replay");
  const had = verdicts.filter(({ migration, isPending }) => !isPending && !stops.has(migration.name));
  return stagesOf(requestOf(context), {
    source: sourceOf(context, companions),
    migrations: companions.facts?.migrations ?? [],
    stops,
    applied: new Set(had.map(({ migration }) => migration.name)),
  });
}
