// What a migration's run on a snapshot has done to each table, so that the live rows can be set beside it.
import type { Event } from "../migrate/journal/events";
import { findTable, inPresentNames } from "../migrate/journal/places";
import { assignmentsOf, reachOf, targetsOf, varies } from "../migrate/journal/reach";
import { variesInUpdate } from "../migrate/journal/varying";
import { OF_CHANCE } from "../migrate/take-back/agreement";
import type { ReplayedTable } from "../migrate/take-back/replayed";
import type { Coming } from "../migrate/tasks";
import { readsRows } from "../model/migrations/recorded";
import { mentions, wordsOf } from "../model/migrations/words";
import type { Statement } from "../model/sql/statement";
import { bodyOf, findAll, stringsOf, tagOf } from "../model/sql/tree";
import { nameParts } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import { fillTable } from "../rows/copy";
import { takeImages } from "../rows/image";
import { readTable, readTables } from "../rows/tables";
import { arrayOf, cellsOf, fieldOf, fieldsNamed, ownRows, storedFields } from "../shelf/fields";
import type { Field, Table } from "../rows/tables";
import type { Snapshot } from "./format";
import { readRows } from "./rows";

const LATER = "pg_temp.lockstep_later";

interface Run {
  readonly migration: Coming;
  readonly events: readonly Event[];
  /** The first snapshot from after the real run. */
  readonly later?: Snapshot;
  /** The real run may have met other rows. */
  readonly isUnsure: boolean;
}

export class ReplayedTables {
  private readonly rewritten = new Set<number>();

  constructor(
    private readonly session: Session,
    /** By their OIDs in the scratch database. */
    private readonly liveOids: ReadonlyMap<number, number | undefined>,
    private readonly tool: { readonly arePrograms: boolean; readonly bookkeeping: readonly string[] },
  ) {}

  /** Call it after each migration. */
  async after(run: Run): Promise<ReplayedTable[]> {
    const { session } = this;
    const byTable = new Map<number, { readonly table: Table; readonly events: Event[] }>();
    for (const event of run.events) {
      const found = "table" in event && event.kind !== "dropped" && (await findTable(session, event, readTable));
      if (!found) continue;
      const own = byTable.get(found.table.oid) ?? { table: found.table, events: [] };
      own.events.push(inPresentNames(event, found));
      byTable.set(found.table.oid, own);
    }
    for (const table of run.isUnsure ? await readTables(session) : []) {
      const name = nameParts(table.name)[1] ?? "";
      const isCandidate = table.root === table.oid && !this.tool.bookkeeping.includes(name) && !byTable.has(table.oid);
      if (isCandidate && mayWrite(run.migration, name)) byTable.set(table.oid, { table, events: [] });
    }
    const tables: ReplayedTable[] = [];
    for (const { table, events } of byTable.values()) tables.push(...(await this.describe(table, { ...run, events })));
    return tables;
  }

  private async describe(table: Table, { migration, events, later }: Run): Promise<ReplayedTable[]> {
    const { session } = this;
    const columnsIn = (kind: "filled" | "removed" | "retyped" | "varied"): string[] =>
      events.flatMap((event) => (event.kind === kind ? event.column : []));
    const isOwn = events.some(({ kind }) => kind === "created");
    const added = columnsIn("filled");
    const updated = events.flatMap((event) => {
      const columns = event.kind === "updated" ? event.columns : event.kind === "deleted" ? event.became?.columns : [];
      return columns?.map(({ column }) => column) ?? [];
    });
    const overwritten = [...updated, ...columnsIn("retyped")].filter((column) => !added.includes(column));
    const dropped = columnsIn("removed");
    const varying = columnsIn("varied");
    for (const field of fieldsNamed(table, [...overwritten, ...added]))
      if ((this.tool.arePrograms && isOfChance(field)) || (await mayVary(session, migration, table, field)))
        varying.push(field.column);
    const traceless = [...updated.filter((column) => overwritten.includes(column)), ...dropped].filter(
      (column) => varying.includes(column) || !reads(migration, column),
    );
    const hasNewRows = events.some(({ kind }) => kind === "inserted");
    if (isOwn || hasNewRows || overwritten.length + added.length > 0) this.rewritten.add(table.oid);
    const whole = storedFields(table).map(({ column }) => column);
    const results = isOwn || table.key.length === 0 ? whole : [...table.key, ...overwritten, ...added];
    const steady = [...new Set(results)].filter((column) => !varying.includes(column));
    const facts = {
      ...{ isOwn, overwritten, added, varying, dropped, traceless, hasNewRows },
      isUntouched: events.length === 0,
      isOpen: events.length === 0 || runsCode(migration),
      liveOid: this.liveOids.get(table.oid),
      isRewritten: this.rewritten.has(table.oid),
      isConfirmed: later !== undefined && events.length > 0 && (await hasRowsOf(session, table, later, steady)),
    };
    return (await takeImages(session, [table])).map((image) => ({ image, ...facts }));
  }
}

const statementsOf = ({ steps }: Coming): Statement[] => steps.map(({ statement }) => statement);

const isOfChance = ({ type }: Field): boolean => OF_CHANCE.test(type.base ?? "");

const names = (text: string, column: string): boolean => mentions(new Set(wordsOf(text)), column);

const hasStatement = (migration: Coming, tags: RegExp): boolean =>
  statementsOf(migration).some(({ tree }) => tags.test(tagOf(tree)));

/** Then only a run tells what it writes. */
const runsCode = (migration: Coming): boolean =>
  readsRows(migration.text.up) || hasStatement(migration, /^(Do|Call)Stmt$/);

export const deletes = (migration: Coming, events: readonly Event[]): boolean =>
  hasStatement(migration, /^(Delete|Truncate)Stmt$/) || events.some(({ kind }) => kind === "dropped");

function mayWrite(migration: Coming, table: string): boolean {
  const targets = statementsOf(migration).flatMap(({ tree }) => targetsOf(tree));
  return runsCode(migration) || targets.some((target) => names(target, table));
}

/** Whether the column's old values may bear on what the migration writes. */
function reads(migration: Coming, column: string): boolean {
  if (readsRows(migration.text.up)) return true;
  return statementsOf(migration).some(({ tree, text }) => {
    if (tagOf(tree) === "DoStmt") return names(text, column);
    if (/^(View|Index|CreateFunction|CreateTrig|CreatePolicy)Stmt$/.test(tagOf(tree))) return false;
    const references = findAll(tree, "ColumnRef").flatMap(({ fields }) => stringsOf(fields).slice(-1));
    return references.some((name) => names(name, column));
  });
}

/** Whether another run on the same rows may write other values there. */
async function mayVary(session: Session, migration: Coming, table: Table, field: Field): Promise<boolean> {
  const statements = statementsOf(migration);
  const assigns = ({ tree }: Statement): boolean =>
    !!bodyOf(tree, "UpdateStmt") && assignmentsOf(tree).has(field.column);
  for (const statement of statements) {
    const { tree, text } = statement;
    if (assigns(statement) && variesInUpdate(statement, await reachOf(session, statement), field)) return true;
    if (!bodyOf(tree, "UpdateStmt") && varies(text) && names(text, field.column)) return true;
  }
  // What a trigger or a block has computed is not to be read off a statement.
  const hasCode = table.hasCode || statements.some(({ text }) => varies(text));
  return hasCode && isOfChance(field) && !statements.some(assigns);
}

/** Whether each row that the snapshot has of the table is among its rows here, as far as these columns go. */
async function hasRowsOf(session: Session, table: Table, snapshot: Snapshot, columns: string[]): Promise<boolean> {
  const { contents, files } = snapshot;
  const { stored, columns: all = [] } = contents.tables.find(({ name }) => name === table.name) ?? {};
  if (!stored || !columns.every((column) => all.includes(column))) return false;
  const types = all.map(
    (column) => `${column} ${(columns.includes(column) && fieldOf(table, column)?.type.name) || "text"}`,
  );
  const cells = arrayOf(cellsOf(fieldsNamed(table, columns)));
  // A later migration may have given a column another type.
  const { result } = await attempt(session, async () => {
    await session.run(`CREATE TABLE ${LATER} (${types.join(", ")})`);
    await fillTable(session, { name: LATER, columns: all }, contents.encoding, readRows(files, stored));
    const others = await session.rows(
      `SELECT ${cells} COLLATE "default" FROM ${LATER} t EXCEPT SELECT ${cells} COLLATE "default" FROM ${ownRows(table)} t LIMIT 1`,
    );
    await session.run(`DROP TABLE ${LATER}`);
    return others.length === 0;
  });
  return result ?? false;
}
