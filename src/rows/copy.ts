// Moves all rows of a table as COPY's text: into a fork, into a dry run's copy, and to and from a snapshot. Each session
// has a transaction open, with the canonical settings.
import { noteShortLived } from "../garbage";
import { shortName } from "../plan/wording";
import { copyIn, copyOut } from "../postgres/copy-text";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import { tablesOfExtensions } from "../shelf/extension-rows";
import { quietly } from "../shelf/quiet";
import { columnsOf } from "../shelf/tables";

/** A table that has rows of its own, with the columns that are not generated. */
export interface Copied {
  readonly name: string;
  /** Sorted, so that equal rows give equal text in whatever order the table has them. */
  readonly columns: readonly string[];
}

export function copiedTablesOf(schema: ObjectIndex): Copied[] {
  const plain = schema.ofKind("table").filter(({ partitionBy, server }) => !partitionBy && !server);
  return plain.map(({ name }) => ({
    name,
    columns: columnsOf(name, schema)
      .flatMap(({ column, generated }) => (generated ? [] : column))
      .sort(),
  }));
}

/** An extension fills its own tables. `isEdited` says whether one has rows that were written later. */
export async function extensionTablesOf(session: Session): Promise<(Copied & { isEdited(): Promise<boolean> })[]> {
  return (await tablesOfExtensions(session)).map(({ name, usersRows, columns }) => ({
    name,
    columns: columns.map(({ column }) => column).sort(),
    isEdited: async () => (await session.rows(`SELECT FROM ${usersRows} LIMIT 1`)).length > 0,
  }));
}

export const queryOf = ({ name, columns }: Copied): string =>
  `SELECT ${columns.map((column) => `t.${column}`).join()} FROM ONLY ${name} t`;

/** No trigger fires. Returns the number of rows. */
export function fillTable(
  session: Session,
  table: Copied,
  encoding: string,
  text: AsyncIterable<Buffer>,
): Promise<number> {
  return quietly(session, [table.name], () => fillQuietTable(session, table, encoding, text));
}

/** As `fillTable`, for a caller that has silenced the triggers of many tables at once. */
export function fillQuietTable(
  session: Session,
  { name, columns }: Copied,
  encoding: string,
  text: AsyncIterable<Buffer>,
): Promise<number> {
  const target = columns.length > 0 ? `${name} (${columns.join()})` : name;
  return copyIn(session, target, encoding, inFlatMemory(text));
}

export async function copyTable(from: Session, to: Session, table: Copied, signal?: AbortSignal): Promise<void> {
  async function* text(): AsyncGenerator<Buffer> {
    for await (const piece of copyOut(from, queryOf(table), from.encoding)) {
      signal?.throwIfAborted();
      yield piece;
    }
  }
  await fillTable(to, table, from.encoding, text());
}

async function* inFlatMemory(pieces: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  for await (const piece of pieces) {
    noteShortLived(piece.length);
    yield piece;
  }
}

/** Rows arrive in any order, and some are older than a check that they break. So these are made after them. */
export function checksLate(object: SchemaObject): boolean {
  const isCheck = object.kind === "check" || object.kind === "domain-constraint";
  return object.kind === "foreign-key" || (isCheck && !object.valid);
}

/** Fills the materialized views, each after those that it reads. Returns a warning for each that cannot be filled. */
export async function fillViews(session: Session, schema: ObjectIndex): Promise<string[]> {
  const seen = new Set<string>();
  const warnings: string[] = [];
  async function fill(id: string): Promise<void> {
    const object = seen.has(id) ? undefined : schema.get(id);
    seen.add(id);
    for (const used of object?.dependsOn ?? []) await fill(used);
    if (object?.kind !== "materialized-view") return;
    const sql = `REFRESH MATERIALIZED VIEW ${object.name} WITH ${object.populated ? "" : "NO"} DATA`;
    const { refusal } = await attempt(session, () => session.run(sql));
    if (refusal) warnings.push(`The materialized view ${shortName(object.name)} is not filled: ${refusal.message}.`);
  }
  for (const { id } of schema.ofKind("materialized-view")) await fill(id);
  return warnings;
}
