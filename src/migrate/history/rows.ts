// Writes a history table, and notes its rows as JSON so that an undo can put them back.
import { createHash } from "node:crypto";
import * as v from "valibot";
import { UserError } from "../../errors";
import { createTable } from "../../model/migrations/history-tables";
import { ident } from "../../postgres/quote";
import { attempt } from "../../postgres/savepoint";
import type { Session } from "../../postgres/session";
import { movePastKeys, sequencesOf } from "../../rows/sequences";
import { repairSql, type Repair } from "./repair";
import { readHistory, type History } from "./read";

/** What a sync did to a history table. Each row is JSON. */
export const HistoryChange = v.object({
  table: v.string(),
  isNew: v.boolean(),
  added: v.array(v.string()),
  removed: v.array(v.string()),
});
export type HistoryChange = v.InferOutput<typeof HistoryChange>;

/** The rows that a sync left in a history table, so that an undo can tell which migrations have run since. */
export const HistoryLeft = v.object({ table: v.string(), tool: v.string(), rows: v.array(v.string()) });
export type HistoryLeft = v.InferOutput<typeof HistoryLeft>;

export const digestOfRow = (json: string): string => createHash("sha256").update(json).digest("base64").slice(0, 12);

/** A migration that only changes rows leaves no sign in the catalogs that the tool has just run it. */
export async function requireUnchanged(session: Session, { expected, rows, table, columns }: History): Promise<void> {
  if (columns.length > 0) await session.run(`LOCK TABLE ${table} IN SHARE ROW EXCLUSIVE MODE`);
  const spelled = (all: History["rows"]): string => JSON.stringify(all.map((row) => JSON.stringify(row)).sort());
  if (spelled((await readHistory(session, expected)).rows) === spelled(rows)) return;
  throw new UserError("stale", `${table} has changed since it was compared. Nothing was applied.`, {
    cure: "Review the changes again.",
  });
}

/** A tool makes its table before it runs a migration, and a migration may count on that. */
export async function makeTable(session: Session, { format, expected, columns }: History): Promise<void> {
  if (columns.length > 0) return;
  const { schema } = expected.table;
  if (schema !== "public") await session.run(`CREATE SCHEMA IF NOT EXISTS ${ident(schema)}`);
  await session.run(createTable(format, expected.table));
}

export async function repairHistory(session: Session, compared: History, repair: Repair): Promise<void> {
  const { table } = compared;
  // A migration or the engine may have just made the table.
  const history = await readHistory(session, compared.expected);
  const statements = repairSql(history, repair);
  if (statements.length === 0) return;
  const { refusal } = await attempt(session, () => session.run(statements.join(";\n")));
  if (refusal) {
    throw new UserError("cannot-apply", `${table} cannot be repaired: ${refusal.message}. Nothing was changed.`, {
      cure: `Check that it is the history table of these migrations, or leave it alone with the ignore pattern "migration:${table}".`,
      cause: refusal,
    });
  }
}

/** Each as JSON. Undefined where the table does not exist. */
export async function rowsOf(session: Session, table: string): Promise<string[] | undefined> {
  if ((await oidOf(session, table)) === null) return undefined;
  const rows = await session.rows<{ row: string }>(`SELECT to_jsonb(t.*)::text AS row FROM ${table} t`);
  return rows.map(({ row }) => row);
}

/** How the table differs from the rows that it had, whoever has written it. */
export async function changeSince(
  session: Session,
  table: string,
  earlier: readonly string[] | undefined,
): Promise<HistoryChange[]> {
  const before = new Set(earlier);
  const after = new Set(await rowsOf(session, table));
  const added = [...after].filter((row) => !before.has(row));
  const removed = [...before].filter((row) => !after.has(row));
  return added.length + removed.length > 0 ? [{ table, isNew: earlier === undefined, added, removed }] : [];
}

export async function removeAddedRows(session: Session, { table, isNew, added }: HistoryChange): Promise<void> {
  if (added.length === 0) return;
  const deletion = `DELETE FROM ${table} t WHERE to_jsonb(t.*) = ANY ($1::jsonb[]) RETURNING 1`;
  const deleted = (await oidOf(session, table)) === null ? [] : await session.rows(deletion, [added]);
  if (deleted.length < added.length) {
    const message = `${table} no longer has the rows that that sync wrote, so it cannot be undone. Nothing was changed.`;
    throw new UserError("cannot-apply", message, { cure: "Check out the branch that you want, and sync to it." });
  }
  // Left to the engine, the position of its sequence would end up on the shelf.
  if (isNew && (await rowsOf(session, table))?.length === 0)
    await attempt(session, () => session.run(`DROP TABLE ${table}`));
}

/** Call it once the schema is the earlier one, which has the table. */
export async function restoreRemovedRows(session: Session, { table, removed }: HistoryChange): Promise<void> {
  const oid = removed.length > 0 ? await oidOf(session, table) : null;
  if (oid === null) return;
  await session.rows(
    `INSERT INTO ${table} OVERRIDING SYSTEM VALUE SELECT * FROM jsonb_populate_recordset(NULL::${table}, $1) ON CONFLICT DO NOTHING`,
    [`[${removed.join()}]`],
  );
  for (const sequence of await sequencesOf(session, [oid])) await movePastKeys(session, sequence);
}

async function oidOf(session: Session, table: string): Promise<number | null> {
  return (await session.row<{ oid: number | null }>("SELECT to_regclass($1)::oid AS oid", [table])).oid;
}
