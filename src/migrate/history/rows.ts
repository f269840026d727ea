// Writes a history table, and notes its rows as JSON so that an undo can put them back.
import * as v from "valibot";
import { UserError } from "../../errors";
import { createTable } from "../../model/migrations/history-tables";
import { ident } from "../../postgres/quote";
import { attempt } from "../../postgres/savepoint";
import type { Session } from "../../postgres/session";
import { mendingSql, type Mending } from "./mend";
import { readHistory, type History } from "./read";

export const Mended = v.object({
  table: v.string(),
  isNew: v.boolean(),
  added: v.array(v.string()),
  removed: v.array(v.string()),
});
export type Mended = v.InferOutput<typeof Mended>;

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

export async function mend(session: Session, compared: History, mending: Mending): Promise<void> {
  const { table } = compared;
  // A migration or the engine may have just made the table.
  const history = await readHistory(session, compared.expected);
  const statements = mendingSql(history, mending);
  if (statements.length === 0) return;
  const { refusal } = await attempt(session, () => session.run(statements.join(";\n")));
  if (refusal) {
    throw new UserError("cannot-apply", `${table} cannot be mended: ${refusal.message}. Nothing was changed.`, {
      cure: `Check that it is the history table of these migrations, or leave it alone with the ignore pattern "migration:${table}".`,
      cause: refusal,
    });
  }
}

/** Returns a function that tells how the table has changed since, whoever has written it. */
export async function noteRows(
  session: Session,
  { table, columns, expected }: History,
): Promise<() => Promise<Mended[]>> {
  const isNew = columns.length === 0;
  const before = isNew ? [] : await rowsAsJson(session, table);
  const beyond = (rows: readonly string[], others: ReadonlySet<string>): string[] =>
    rows.filter((row) => !others.has(row));
  return async () => {
    const after = (await readHistory(session, expected)).columns.length > 0 ? await rowsAsJson(session, table) : [];
    const [added, removed] = [beyond(after, new Set(before)), beyond(before, new Set(after))];
    return added.length + removed.length > 0 ? [{ table, isNew, added, removed }] : [];
  };
}

export async function unmend(session: Session, { table, isNew, added, removed }: Mended): Promise<void> {
  const { exists } = await session.row<{ exists: boolean }>("SELECT to_regclass($1) IS NOT NULL AS exists", [table]);
  if (!exists) return;
  await session.rows(`DELETE FROM ${table} t WHERE to_jsonb(t.*) = ANY ($1::jsonb[])`, [added]);
  await session.rows(
    `INSERT INTO ${table} OVERRIDING SYSTEM VALUE SELECT * FROM jsonb_populate_recordset(NULL::${table}, $1) ON CONFLICT DO NOTHING`,
    [`[${removed.join()}]`],
  );
  // Left to the engine, the position of its sequence would end up on the shelf.
  if (isNew && (await rowsAsJson(session, table)).length === 0)
    await attempt(session, () => session.run(`DROP TABLE ${table}`));
}

async function rowsAsJson(session: Session, table: string): Promise<string[]> {
  return (await session.rows<{ row: string }>(`SELECT to_jsonb(t.*)::text AS row FROM ${table} t`)).map(
    ({ row }) => row,
  );
}
