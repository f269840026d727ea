// Finds out what migrations make of the handed rows, by running them on those in a savepoint that is rolled back.
import { Undecided, type Transaction } from "../../engine/transaction";
import { UserError } from "../../errors";
import { isStatementsFault } from "../../postgres/savepoint";
import { isDatabaseError } from "../../postgres/session";
import { takeImages, type Image } from "../../rows/image";
import { rewind } from "../../rows/rewind";
import { readAllPositions, setPosition } from "../../rows/sequences";
import { readTables, type Table } from "../../rows/tables";
import { runDroppingConstraints } from "../drop-obstacles";
import type { Event } from "../journal/events";
import type { Runner } from "../run";
import type { Coming, RunMigrations } from "../tasks";
import { placeLeft, type RecordedSides } from "./recorded-sides";
import { readToday, type Today } from "./today";

/** The old side of a merge. */
export interface OldSide {
  readonly tables: readonly Image[];
  readonly events: readonly Event[];
  /** The handed rows fail, so it was made of today's. */
  readonly isRough?: boolean;
}

export interface Trial extends Pick<RunMigrations, "tool" | "historyTable"> {
  readonly migrations: readonly Coming[];
  /** Each with the first and the last of the migrations that are to run on its handed rows. */
  readonly parts: readonly {
    readonly sides: RecordedSides;
    readonly first: number;
    readonly last: number;
    readonly today?: Today;
  }[];
  /** The rows have had the migrations' effects once already. */
  readonly overlaysTool: boolean;
  /** The handed rows fail, so it uses today's, without those that are new. */
  readonly isRough: boolean;
}

/** Whether the error says that the migrations or the rows do not allow it, and nothing about the connection or the store. */
export function isRefusal(error: unknown): error is Error {
  if (error instanceof UserError) return ["cannot-apply", "permission"].includes(error.problem.code);
  return error instanceof Undecided || (isDatabaseError(error) && isStatementsFault(error));
}

/** Runs `work` in a savepoint, which is kept only if `work` says so. What it has told the user goes with it. */
export async function tentatively(transaction: Transaction, work: () => Promise<boolean>): Promise<Error | undefined> {
  const { session, report } = transaction;
  const lists = [report.done, report.warnings, report.tallies, report.conflicts, report.lost];
  const lengths = lists.map(({ length }) => length);
  const schema = transaction.fingerprint;
  let refusal: Error | undefined;
  await session.run("SAVEPOINT tentative");
  try {
    if (await work()) return void (await session.run("RELEASE tentative"));
  } catch (error) {
    if (!isRefusal(error)) throw error;
    refusal = error;
  }
  // A prepared statement outlasts a rollback.
  await session.run("ROLLBACK TO tentative; RELEASE tentative; DEALLOCATE ALL");
  for (const [at, list] of lists.entries()) list.length = lengths[at] ?? 0;
  if (transaction.fingerprint !== schema) await transaction.refresh();
  return refusal;
}

/** One old side for each part, or the reason why there is none. The session has the engine's settings, and `runner` has run nothing. */
export async function runTrial(runner: Runner, trial: Trial): Promise<OldSide[] | Error> {
  const { transaction } = runner;
  const all: OldSide[] = [];
  const refusal = await tentatively(transaction, async () => {
    runner.begin({ ...trial, tool: trial.tool && { ...trial.tool, isWhole: false } });
    try {
      let base: Table[] = [];
      let events: Event[] = [];
      for (const [at, migration] of trial.migrations.entries()) {
        const part = trial.parts.find(({ first, last }) => first <= at && at <= last);
        if (part?.first === at) {
          base = await runner.statements.ownWork(() => rewindTo(transaction, part, trial));
          events = [];
        }
        const unjournaled = part ? keyedAlike(part.sides, base) : [];
        const onRefusal = trial.overlaysTool ? (trial.isRough ? "skip" : "spare") : "fail";
        events.push(...(await runner.run(migration, { unjournaled, onRefusal })).events);
        if (part?.last !== at) continue;
        const tables = await runner.statements.ownWork(() => imagesOfResult(transaction, part.sides, base));
        all.push({ tables, events, isRough: trial.isRough });
      }
      await runner.relayed?.end();
    } finally {
      runner.relayed?.stop();
    }
    return false;
  });
  return refusal ?? all;
}

/** Returns the tables of the handed side, as they are before the migrations. */
async function rewindTo({ session }: Transaction, part: Trial["parts"][number], { isRough }: Trial): Promise<Table[]> {
  const { handed } = part.sides;
  const today = part.today ?? (await readToday(session, part.sides));
  const changed = today.tables.filter(({ isChanged }) => isChanged);
  const send = async (sql: string): Promise<unknown> =>
    (await runDroppingConstraints(session, sql)) ?? session.run(sql);
  await rewind(session, changed, { send, onlyRemoves: isRough });
  // Today's positions are past all keys of either side. Setting them lets the rollback take back what is drawn.
  const names = handed.sequences.map(({ name }) => name);
  for (const { name, ...position } of await readAllPositions(session, names))
    await setPosition(session, name, position);
  return today.tables.map(({ table }) => table);
}

/** The names of the tables that keep their key. Only of the others does the trial need to know what it drops. */
function keyedAlike({ left, handed }: RecordedSides, base: readonly Table[]): string[] {
  const numbers = ({ key, columns }: Image): string =>
    columns.flatMap(({ column, number }) => (key.includes(column) ? number : [])).join();
  const rekeyed = handed.tables.filter((before) =>
    left.tables.some((after) => after.tableOid === before.tableOid && numbers(after) !== numbers(before)),
  );
  return base.flatMap(({ name }) => (rekeyed.some(({ table }) => table === name) ? [] : name));
}

async function imagesOfResult(
  transaction: Transaction,
  { left }: RecordedSides,
  base: readonly Table[],
): Promise<Image[]> {
  const { session } = transaction;
  const oids = (await placeLeft(transaction, left.tables)).map(({ table }) => table.oid);
  const images = await takeImages(session, await readTables(session, oids), left.tables);
  // After the rollback, the numbers of new columns are given out again.
  return images.map((image) => {
    const fields = base.find(({ oid }) => oid === image.tableOid)?.fields ?? [];
    const isOld = (number: number): boolean => fields.some((field) => field.number === number);
    return { ...image, columns: image.columns.map((own) => (isOld(own.number) ? own : { ...own, number: 0 })) };
  });
}
