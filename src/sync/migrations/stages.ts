import { UserError } from "../../errors";
import type { DataStatement } from "../../model/migrations/facts";
import { indexByMark } from "../../model/migrations/marks";
import type { Stage } from "../../model/migrations/replay";
import { locate } from "../../model/sql/statement";
import { differencesBetween } from "../../plan/differences";
import { ident, literal } from "../../postgres/quote";
import { isStatementsFault } from "../../postgres/savepoint";
import { isDatabaseError } from "../../postgres/session";
import type { Rename } from "../../protocol/review";
import { ObjectIndex } from "../../schema/object-index";
import type { Schema, SchemaObject } from "../../schema/schema";
import { relabelShelf } from "../../shelf/relabel";
import { rootOf } from "../../shelf/tables";
import type { Journal } from "./journal";
import { movesSince, readPositions, sequencesInReach, setPosition } from "./positions";
import { tablesInReach } from "./reach";
import { Snapshot } from "./snapshot";
import { conversionsOf, narrowed, uncommitting } from "./statements";

export interface Route {
  readonly journal: Journal;
  /** For the UPDATEs that are to run on some rows only, the SQL that tells those rows. */
  readonly conditions: ReadonlyMap<DataStatement, (table: string) => string>;
  /** Renames that may lie between the database and the schema of a stage. */
  readonly renames: readonly Rename[];
  targetOf(schema: ObjectIndex): ObjectIndex;
  /** Whether the database or the shelf had this table or column when the sync began. */
  holdsData(object: SchemaObject): boolean;
}

/** Runs data statements on the live database, each on the schema that it was written for. The engine does the DDL between. */
export async function runStages(stages: readonly Stage[], route: Route): Promise<void> {
  const { journal } = route;
  const targetOf = ({ objects }: Schema): ObjectIndex => route.targetOf(new ObjectIndex(objects));
  for (const [first, ...others] of batchesOf(stages)) {
    const { name } = first.migration;
    journal.transaction.context.run.onProgress?.(`Running ${name}`);
    await journal.reach(targetOf(first.data.kind === "column" ? first.after : first.before), route.renames);
    const using = first.data.kind === "conversion" && conversionsOf(first);
    if (using) await journal.convert(name, targetOf(first.after), using);
    else if (first.data.kind === "rename" && first.renames.length > 0) await journal.rename(name, first.renames);
    else if (first.data.kind !== "column") await runBatch([first, ...others], route);
  }
}

type Batch = [Stage, ...Stage[]];

/** Statements that follow each other on one schema run together, so that a deferred constraint is checked after them all. */
function batchesOf(stages: readonly Stage[]): Batch[] {
  const batches: Batch[] = [];
  for (const stage of stages) {
    const batch = batches.at(-1);
    const last = batch?.at(-1);
    const keepsSchema = ({ before, after }: Stage): boolean => before === after;
    if (last?.migration === stage.migration && last.after === stage.before && keepsSchema(last) && keepsSchema(stage))
      batch?.push(stage);
    else batches.push([stage]);
  }
  return batches;
}

async function runBatch(batch: Batch, { journal, holdsData, conditions }: Route): Promise<void> {
  const { transaction } = journal;
  const { session, live, origin, report } = transaction;
  const [{ migration, renames, before, after }] = batch;
  const sql = batch.map(({ statement }) => statement.text).join(";\n");
  const reshaped = [
    ...differencesBetween(new ObjectIndex(before.objects), new ObjectIndex(after.objects)).values(),
  ].flatMap(({ object }) =>
    object.kind === "column" && live.find("table", object.table)?.server === null ? rootOf(object.table, live) : [],
  );
  const tables = [...new Set([...tablesInReach(sql, live), ...reshaped])];
  const snapshot = await Snapshot.take(session, live, tables);
  const positions = await readPositions(session, sequencesInReach(sql, tables, live));
  if (/\bsetval\b/i.test(sql)) for (const [name, position] of positions) await setPosition(session, name, position);

  let current = batch[0];
  try {
    await transaction.withUsersSettings(async () => {
      await session.run("SET CONSTRAINTS ALL DEFERRED");
      for (current of batch) {
        const settings = Object.entries(current.settings);
        await session.run(
          `SELECT ${settings.map(([name, value]) => `pg_catalog.set_config(${literal(name)}, ${literal(value)}, true)`).join(", ")}`,
        );
        const condition = conditions.get(current.data);
        const texts = condition ? [narrowed(current.statement, condition)] : uncommitting(current.statement, live);
        for (const text of texts) await session.rows(text);
        await session.run(settings.map(([name]) => `SET LOCAL ${ident(name)} TO DEFAULT`).join("; "));
      }
    });
  } catch (error) {
    throw failureOf(error, current);
  }

  transaction.adopt(await transaction.read());
  await relabelShelf(session, renames);
  await journal.noteRenames(migration.name, renames);
  const byMark = indexByMark(transaction.live);
  const created = migration.traces.flatMap(({ does, mark }) => (does === "create" && byMark.get(mark)) || []);
  const own = new Set(created.filter((object) => !holdsData(object)).map(({ name }) => name));
  const outcome = {
    schema: transaction.live,
    renames,
    migration: migration.name,
    origin,
    report,
    isOwn: (name: string) => own.has(name),
  };
  await journal.noteRows(migration.name, await snapshot.settle(outcome), await movesSince(session, positions));
}

function failureOf(cause: unknown, { migration, statement }: Stage): unknown {
  if (!isDatabaseError(cause) || !(isStatementsFault(cause) || cause.code === "25001")) return cause;
  const reason = [cause.message, cause.detail].filter(Boolean).join(". ").replace(/\.$/, "");
  const whole = migration.refusesTransaction ? ", although that migration asks for no transaction" : "";
  return new UserError(
    "cannot-apply",
    `${migration.name} failed on this database's rows: ${reason}. Nothing was applied${whole}.`,
    {
      cure:
        "Mend the rows or the statement. If it has run here before, add the ignore pattern " +
        `"migration:${migration.name}", which records it without running it.`,
      location: locate(statement),
      cause,
    },
  );
}
