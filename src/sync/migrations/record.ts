// Writes down, at the end of an apply, which migrations the database has. Undo takes that back.
import * as v from "valibot";
import { UserError } from "../../errors";
import { keyOf } from "../../model/migrations/history-tables";
import { reversed } from "../../plan/renames";
import { EVERYTHING } from "../../plan/scope";
import { attempt } from "../../postgres/savepoint";
import type { Session } from "../../postgres/session";
import { parseStored } from "../../shelf/records";
import type { Transaction } from "../transaction";
import type { Verdict } from "./assess";
import { hasOwnChange, unreadWarnings, warningsOf } from "./changes";
import { readHistory, type History } from "./history";
import { historyId, migrationId, rerunId } from "./ids";
import { Journal } from "./journal";
import { LEDGER, Ledger } from "./ledger";
import { nextLedger } from "./next-ledger";
import { mendingSql, type Mending } from "./mend";
import { keepOnly, Patch, Rename } from "./patch";
import type { Situation } from "./situation";

/** The rows are JSON, as PostgreSQL writes it. */
const Mended = v.object({
  table: v.string(),
  isNew: v.boolean(),
  added: v.array(v.string()),
  removed: v.array(v.string()),
});
type Mended = v.InferOutput<typeof Mended>;

const Undo = v.object({
  version: v.literal(1),
  patches: v.array(Patch),
  /** The engine's renames after the patches, which have to be taken back before them. */
  renamed: v.array(v.array(Rename)),
  histories: v.array(Mended),
  ledger: Ledger,
  played: v.array(v.string()),
});

export interface Done {
  readonly journal: Journal;
  /** The migrations whose earlier work was taken out or put back. */
  readonly played: readonly string[];
  readonly selected: ReadonlySet<string>;
}

export async function record(
  situation: Situation,
  { journal, played, selected }: Done,
): Promise<v.InferOutput<typeof Undo>> {
  const { transaction, patches } = journal;
  const { session, report } = transaction;
  await journal.close();
  const isThere = (verdict: Verdict): boolean =>
    !hasOwnChange(verdict, situation) || selected.has(migrationId(verdict.migration.name));
  const histories: Mended[] = [];
  const removed: string[] = [];
  for (const history of situation.histories.filter(({ table }) => !situation.isIgnored(table))) {
    const isChosen = selected.has(historyId(history.table));
    const there = situation.verdicts.filter(
      (verdict) => isThere(verdict) && (isChosen || hasOwnChange(verdict, situation)),
    );
    const names = situation.companions.facts
      ? there.map(({ migration }) => migration.name)
      : isChosen
        ? history.standings.keys()
        : [];
    histories.push(...(await mend(transaction, history, { present: new Set(names), removesStale: isChosen })));
    if (isChosen) report.warnings.push(...unreadWarnings(history, situation));
    const succeeded = history.stale.filter((row) => history.format.stateOf?.(row, history.rows) !== "failed");
    if (isChosen) removed.push(...succeeded.map((row) => keyOf(history.format, row)));
  }
  for (const verdict of situation.verdicts) {
    const { name } = verdict.migration;
    if (isThere(verdict)) report.warnings.push(...passedOver(verdict, selected.has(rerunId(name))));
    else if (verdict.due.length > 0)
      report.warnings.push(`The data statements of ${name} have not run, and are still pending.`);
  }
  const ledger = nextLedger(situation, { isThere, removed, patches, played });
  await LEDGER.write(session, ledger);
  await keepOnly(session, [
    ...patches,
    ...[...ledger.effects, ...situation.ledger.effects].flatMap((effects) => effects.patches),
  ]);
  const renamed = patches.length > 0 ? transaction.renamed.splice(0) : [];
  return { version: 1, patches, renamed, histories, ledger: situation.ledger, played: [...played] };
}

function passedOver(verdict: Verdict, wasRerun: boolean): string[] {
  const { migration, doubted } = verdict;
  const lost = doubted.length > 0 && !wasRerun && migration.recording?.readsRowsAt === undefined;
  const notRun = `The data statements of ${migration.name} were not run, as they may have run already. To run them, undo this sync and choose ${rerunId(migration.name)}.`;
  return [...warningsOf({ ...verdict, doubted: [] }), ...(lost ? [notRun] : [])];
}

async function mend(transaction: Transaction, compared: History, mending: Mending): Promise<Mended[]> {
  const { session } = transaction;
  const { table } = compared;
  // The engine may have just made the table, where the model has it.
  const history = await readHistory(session, compared.expected);
  const statements = mendingSql(history, mending);
  if (statements.length === 0) return [];
  const isNew = history.columns.length === 0;
  const before = isNew ? [] : await rowsAsJson(session, table);
  const { refusal } = await attempt(session, () => session.run(statements.join(";\n")));
  if (refusal) {
    throw new UserError("cannot-apply", `${table} cannot be mended: ${refusal.message}. Nothing was changed.`, {
      cure: `Check that it is the history table of these migrations, or leave it alone with the ignore pattern "migration:${table}".`,
      cause: refusal,
    });
  }
  if (isNew) transaction.adopt(await transaction.read());
  const after = await rowsAsJson(session, table);
  const beyond = (rows: readonly string[], others: ReadonlySet<string>): string[] =>
    rows.filter((row) => !others.has(row));
  return [{ table, isNew, added: beyond(after, new Set(before)), removed: beyond(before, new Set(after)) }];
}

async function rowsAsJson(session: Session, table: string): Promise<string[]> {
  return (await session.rows<{ row: string }>(`SELECT to_jsonb(t.*)::text AS row FROM ${table} t`)).map(
    ({ row }) => row,
  );
}

export async function takeBackRecord(
  transaction: Transaction,
  stored: unknown,
  undoSchema: () => Promise<void>,
): Promise<void> {
  const { session } = transaction;
  const { patches, renamed, histories, ledger, played } = parseStored(
    JSON.stringify(stored),
    Undo,
    1,
    "The undo record",
  );
  for (const mended of histories) await unmend(transaction, mended);
  for (const renames of renamed.toReversed()) await transaction.rename(reversed(renames));
  const journal = new Journal(transaction, { scope: EVERYTHING, conflicts: "shelve" });
  await journal.takeBack(patches);
  await undoSchema();
  await journal.close();
  const effects = ledger.effects.map((earlier) =>
    played.includes(earlier.name)
      ? { ...earlier, patches: journal.patches.filter(({ migration }) => migration === earlier.name) }
      : earlier,
  );
  await LEDGER.write(session, { ...ledger, effects });
  await keepOnly(
    session,
    effects.flatMap((each) => each.patches),
  );
}

async function unmend(transaction: Transaction, { table, isNew, added, removed }: Mended): Promise<void> {
  const { session } = transaction;
  if (!transaction.live.find("table", table)) return;
  await session.rows(`DELETE FROM ${table} t WHERE to_jsonb(t.*) = ANY ($1::jsonb[])`, [added]);
  await session.rows(
    `INSERT INTO ${table} OVERRIDING SYSTEM VALUE SELECT * FROM jsonb_populate_recordset(NULL::${table}, $1) ON CONFLICT DO NOTHING`,
    [`[${removed.join()}]`],
  );
  if (!isNew || (await rowsAsJson(session, table)).length > 0) return;
  // Left to the engine, the position of its sequence would end up on the shelf.
  await attempt(session, () => session.run(`DROP TABLE ${table}`));
  transaction.adopt(await transaction.read());
}
