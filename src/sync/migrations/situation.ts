import type { MigrationFacts } from "../../model/migrations/facts";
import { keyOf } from "../../model/migrations/history-tables";
import { SQL_TOOLS } from "../../model/migrations/tools";
import type { BuiltModel } from "../../model/model";
import { goalOf } from "../../plan/goal";
import { Patterns } from "../../plan/patterns";
import type { Scope } from "../../plan/scope";
import type { Rename } from "../../protocol/review";
import { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";
import { readEntries, type Entry } from "../../shelf/entry";
import type { Context } from "../database";
import { assess, isRecorded, type Verdict } from "./assess";
import { companionsOf, type Companions } from "./companions";
import { Witness } from "./evidence";
import { readHistory, type History, type Standing } from "./history";
import { EMPTY_LEDGER, LEDGER, memoryIn, type Effects, type Ledger, type Memory } from "./ledger";
import { onLivePlatform } from "./platform";

/** Where a database stands with a project's migrations. */
export interface Situation {
  readonly context: Context;
  readonly companions: Companions;
  readonly live: ObjectIndex;
  readonly target: ObjectIndex;
  readonly histories: readonly History[];
  readonly ledger: Ledger;
  readonly shelf: readonly Entry[];
  readonly verdicts: readonly Verdict[];
  /** Migrations that the model beside them has not caught up with. The database follows the model, and so lacks them. */
  readonly heldBack: readonly MigrationFacts[];
  /** What migrations that this branch does not have did to data. */
  readonly leaving: readonly Effects[];
  /** The same, where they were squashed into another and so are still there. */
  readonly absorbed: readonly Effects[];
  /** What was taken back when migrations left that this branch has. */
  readonly returning: readonly Effects[];
  readonly renames: readonly Rename[];
  keyOf(migration: MigrationFacts): string;
  memoryOf(migration: MigrationFacts): Memory;
  targetOf(model: ObjectIndex): ObjectIndex;
  onPlatform(schema: ObjectIndex): ObjectIndex;
  isIgnored(name: string): boolean;
}

export async function situationOf(
  context: Context,
  model: BuiltModel,
  live: ObjectIndex,
  scope: Scope,
): Promise<Situation> {
  const { session, project } = context;
  const companions = await companionsOf(context, model);
  const { facts, paired } = companions;
  const all = facts?.migrations ?? [];
  const histories: History[] = [];
  for (const expected of companions.histories) histories.push(await readHistory(session, expected));
  const ledger = (await LEDGER.read(session)) ?? EMPTY_LEDGER;
  const shelf = facts ? await readEntries(session) : [];
  const ignored = new Patterns(project.ignore);
  const isIgnored = (name: string): boolean => ignored.matchesAspect("migration", name);

  const platform = SQL_TOOLS.find(({ name }) => name === facts?.tool)?.platform;
  const built = paired && new ObjectIndex(paired.schema.objects);
  const onPlatform = (schema: ObjectIndex): ObjectIndex =>
    platform ? onLivePlatform(schema, live, platform, facts?.standIns ?? []) : schema;
  const targetOf = (schema: ObjectIndex): ObjectIndex =>
    onPlatform(built ? goalOf(built, schema, pairedScope(scope)).objects : schema);
  const target = targetOf(new ObjectIndex(model.schema.objects));

  const [history] = histories;
  const keyOfMigration = ({ name, row }: MigrationFacts): string => (history ? keyOf(history.format, row) : name);
  const recall = memoryIn(ledger, all);
  const recordedAs = ({ name }: MigrationFacts): Standing | undefined => history?.standings.get(name);
  const memoryOf = (migration: MigrationFacts): Memory =>
    recall(migration, keyOfMigration(migration), isRecorded(recordedAs(migration) ?? "missing"));
  const isOut = (name: string | undefined): boolean =>
    ledger.effects.some((effects) => effects.name === name && effects.isOut);
  // Where the tool keeps no history, the ledger is all the history there is.
  const standingOf = (migration: MigrationFacts): Standing =>
    recordedAs(migration) ?? (memoryOf(migration).knownAs && !isOut(migration.name) ? "recorded" : "missing");

  const behind = built && new Witness(all, { live: target, model: built });
  const heldBack = all.filter(
    (migration) => !isRecorded(standingOf(migration)) && behind?.evidenceOf(migration, new Set()).isLacking,
  );
  const witness = new Witness(all, { live, model: target });
  const isShelved = (object: SchemaObject): boolean => isOnShelf(object, shelf);
  const verdicts = assess(all, { witness, standingOf, memoryOf, isShelved })
    .filter(({ migration }) => !heldBack.includes(migration))
    .map((verdict) =>
      isIgnored(verdict.migration.name) ? { ...verdict, due: [], doubted: [], dueForNewRows: [] } : verdict,
    );

  const present = new Map(verdicts.map((verdict) => [memoryOf(verdict.migration).knownAs, verdict]));
  const gone = ledger.effects.filter(({ name, isOut }) => !isOut && facts && !present.has(name));
  // Squashing migrations into one removes their files and keeps all that they made.
  const isSquashed = ledger.known.some(
    ({ name, creates }) =>
      !present.has(name) &&
      creates.length > 0 &&
      creates.every((made) => witness.model.has(made) && witness.live.has(made)),
  );
  const absorbed = isSquashed ? gone : [];
  const leaving = isSquashed ? [] : gone.filter(({ name }) => !isIgnored(name));
  // If its tool has run a migration again, that has done the work again.
  const returning = ledger.effects.filter(
    ({ name, isOut }) => isOut && !isRecorded(present.get(name)?.standing ?? "recorded"),
  );
  const renamesBack = leaving.flatMap(({ patches }) =>
    patches.flatMap((patch) => (patch.kind === "rename" ? patch.renames : [])),
  );
  // Values that wait on the shelf under the new name are newer than those that the old name has.
  const renames = witness
    .renames()
    .filter(({ kind, to }) => kind === "label" || !isOnShelf(target.find(kind, to), shelf));
  return {
    ...{
      context,
      companions,
      live,
      target,
      histories,
      ledger,
      shelf,
      verdicts,
      heldBack,
      leaving,
      absorbed,
      returning,
    },
    ...{ renames: [...renames, ...renamesBack], keyOf: keyOfMigration, memoryOf, targetOf, onPlatform, isIgnored },
  };
}

/** Of what migrations make, the model has no say in what it cannot express. What is ignored is dealt with later. */
function pairedScope(scope: Scope): Scope {
  return { ...scope, ignore: new Patterns([]) };
}

export function isOnShelf(object: SchemaObject | undefined, shelf: readonly Entry[]): boolean {
  if (object?.kind !== "table" && object?.kind !== "column") return false;
  return shelf.some((entry) => {
    if (entry.kind === "sequence" || entry.state === "held") return false;
    const tables = [entry.table, ...(entry.kind === "rows" ? entry.ancestors : [])];
    if (object.kind === "table") return entry.kind === "rows" && tables.includes(object.name);
    const columns = entry.kind === "rows" ? [...entry.columns, ...entry.slots] : [entry];
    return tables.includes(object.table) && columns.some(({ column }) => column === object.column);
  });
}
