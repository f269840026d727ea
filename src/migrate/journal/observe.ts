// Runs one statement of a migration, and returns what it did to data.
import type { Node } from "libpg-query";
import { bodiesOf, bodyOf, constantOf, findAll, stringsOf, tagOf } from "../../model/sql/tree";
import { ident, qualified } from "../../postgres/quote";
import type { Session } from "../../postgres/session";
import type { Rename } from "../../protocol/review";
import type { Settings } from "../settings";
import type { Event } from "./events";
import type { LastTable } from "./last-table";
import { assignmentsOf, nameOfRelation, reachOf, type Reach } from "./reach";
import { pairEvents, rowEvents, updateEvents, type Subject } from "./row-events";
import { movesSince, readPositions, sequencesOf, setPosition } from "../../rows/sequences";
import {
  alterEvents,
  computedBy,
  copy,
  droppedEvent,
  lastNumbersOf,
  namingEvents,
  programEvents,
  reshapings,
} from "./shape-events";
import type { Reshaping } from "./shape-events";
import { holdStill, readTables, type Table } from "../../rows/tables";
import { fieldsNamed, storedFields } from "../../shelf/fields";
import { NOTED, OPERATIONS, Watch, type Operation } from "./watch";

export interface Observation extends Omit<Subject, "reach"> {
  readonly settings: Settings;
  readonly lastTable: LastTable;
  /** Sends the statement. It may be called more than once, with a rollback in between. */
  execute(): Promise<void>;
  /** Runs just after the statement, and counts as part of it. */
  readonly amend?: () => Promise<void>;
}

const MAY_CHANGE_ROWS = /^(Insert|Update|Delete|Merge|Truncate|Select|Call|Do|Execute|CreateTableAs|AlterSeq)Stmt$/;
const HARMLESS_DROP = /^OBJECT_(INDEX|TRIGGER|POLICY|RULE|VIEW|MATVIEW|STATISTIC_EXT|PUBLICATION|EVENT_TRIGGER)$/;
const RESHAPES = /\b(create\s+(\w+\s+)?table|alter\s+(table|type|schema)|drop|into)\b/i;
const DESTROYS =
  /\b(rename|set\s+schema|type|drop(?!\s+(constraint|index|trigger|policy|(materialized\s+)?view|default|not\s+null)\b))\b/i;

export async function observe(observation: Observation): Promise<Event[]> {
  const { session, settings, statement, lastTable } = observation;
  const { tree } = statement;
  const index = bodyOf(tree, "IndexStmt");
  const cannotBeKey = index && (!index.unique || index.whereClause);
  if (tree && cannotBeKey) return lastTable.across(() => observeShapes(observation, tree));
  if (tree && !MAY_CHANGE_ROWS.test(tagOf(tree))) return observeShapes(observation, tree);
  await settings.theirs();
  const reach = await reachOf(session, statement, lastTable);
  const events = await observeRows(observation, reach);
  const written = (bodyOf(tree, "InsertStmt") ?? bodyOf(tree, "UpdateStmt") ?? bodyOf(tree, "DeleteStmt"))?.relation;
  const [table] = reach.tables;
  // A write that sets nothing else off changes no catalog.
  if (written && table && reach.isDirect) lastTable.note(nameOfRelation(written), { ...table, isBlank: false });
  return events;
}

/** The tables whose shape a statement may change: none, some by name, or any. */
function subjectsOf(tree: Node): string[] | "any" {
  const drop = bodyOf(tree, "DropStmt");
  const rename = bodyOf(tree, "RenameStmt");
  const alter = bodyOf(tree, "AlterTableStmt");
  const relation = (bodyOf(tree, "CreateStmt") ?? bodyOf(tree, "AlterObjectSchemaStmt") ?? alter ?? rename)?.relation;
  const cascades = bodiesOf(alter?.cmds, "AlterTableCmd").some(({ behavior }) => behavior === "DROP_CASCADE");
  if (relation && !cascades) return [nameOfRelation(relation)];
  if (drop && HARMLESS_DROP.test(drop.removeType ?? "")) return [];
  if (drop) return drop.removeType === "OBJECT_TABLE" || drop.behavior === "DROP_CASCADE" ? "any" : [];
  const isWide = cascades || rename?.renameType === "OBJECT_SCHEMA" || "DropOwnedStmt" in tree;
  return isWide || bodyOf(tree, "CreateSchemaStmt")?.schemaElts ? "any" : [];
}

async function observeShapes(observation: Observation, tree: Node): Promise<Event[]> {
  const { session, settings, statement, execute, amend, made } = observation;
  const subjects = subjectsOf(tree);
  const create = bodyOf(tree, "CreateStmt");
  await settings.theirs();
  const isNew = create && !create.if_not_exists;
  let before = isNew ? [] : await readTables(session, subjects === "any" ? undefined : subjects);
  const which = subjects === "any" ? undefined : create ? subjects : before.map(({ oid }) => oid);
  const labels = await labelReader(session, "AlterEnumStmt" in tree && tree.AlterEnumStmt.oldVal !== undefined);
  const computed = computedBy(statement);

  const commands = bodiesOf(bodyOf(tree, "AlterTableStmt")?.cmds, "AlterTableCmd");
  const named = commands.flatMap(({ subtype, name = "" }) =>
    /^AT_(DropColumn|AlterColumnType)$/.test(subtype ?? "") ? ident(name) : [],
  );
  // Only running a statement shows all that goes with what it drops.
  const doomed =
    subjects === "any"
      ? await trial(observation, before)
      : before.map((table) => ({ before: table, after: table, lost: fieldsNamed(table, named) }));
  const copied: Reshaping[] = [];
  for (const each of doomed.filter((own) => (own.lost.length > 0 || !own.after) && !made.has(own.before.name))) {
    if ((await holdStill(session, each.before)).isBlank) continue;
    before = before.map((table) => (table === each.before ? { ...table, isBlank: false } : table));
    copied.push(each);
  }
  if (copied.length > 0) await settings.ours();
  for (const { before, after, lost } of copied) await copy(session, before, lost, !after);
  const lastNumbers = await lastNumbersOf(session, doomed);

  await execute();
  const after = await readTables(session, which);
  const subject = { ...observation, lastNumbers, reach: { tables: [], code: statement.text, isDirect: true } };
  const all = reshapings(before, after, computed);
  const events: Event[] = [];
  if (amend || all.some(({ after, lost }) => !after || lost.length > 0)) await settings.ours();
  await amend?.();
  for (const { before, after, lost } of all) {
    if (!after) events.push(await droppedEvent(subject, before));
    else if (lost.length > 0) events.push(...(await alterEvents(subject, { before, after, lost })));
  }
  if (copied.length > 0) await session.run(`TRUNCATE ${NOTED}`);
  if (isNew && after[0]) observation.lastTable.note(nameOfRelation(create.relation), after[0]);
  return [...events, ...(await namingEvents(subject, all, newAmong(after, before), await labels()))];
}

async function observeRows(observation: Observation, reach: Reach): Promise<Event[]> {
  const { session, settings, statement, execute, amend, made } = observation;
  const subject = { ...observation, reach };
  const makesTable = /^(CreateTableAs|Select)Stmt$/.test(tagOf(statement.tree));
  const mayReshape = (makesTable || !reach.isDirect) && RESHAPES.test(reach.code.replace(/\binsert\s+into\b/gi, ""));
  const before = mayReshape ? await readTables(session) : [];
  const labels = await labelReader(session, mayReshape && /\brename\s+value\b/i.test(reach.code));
  const sequences = await sequencesIn(observation, reach);
  const pin = async (): Promise<void> => {
    if (sequences.size > 0) await settings.ours();
    for (const [name, position] of sequences) await setPosition(session, name, position);
  };
  const tried = mayReshape && DESTROYS.test(reach.code) ? await trial(observation, before, pin) : [];
  // A trigger's code names the table's columns, so a table that changes its shape is copied instead.
  const reshaped = tried.filter(({ before, after, lost }) => lost.length > 0 || !after || hasOtherNames(before, after));
  const isUnwatchable = (table: Table): boolean => table.inherits || /\bdisable\s+trigger\b/i.test(reach.code);
  const copied = new Map(
    [...reach.tables.filter(isUnwatchable), ...reshaped.map(({ before }) => before)].map((table) => [table.oid, table]),
  );
  const watched = reach.tables.filter((table) => !copied.has(table.oid) && (amend || !made.has(table.name)));

  const [direct] = reach.isDirect && !amend && isPlainUpdate(subject) ? reach.tables : [];
  const assigned = direct ? fieldsNamed(direct, [...assignmentsOf(statement.tree).keys()]) : [];
  const paired = direct && !direct.isBlank ? assigned.filter(({ column }) => !made.has(direct.name, column)) : [];
  const isNoted = !direct && watched.length + copied.size > 0;
  const watch = new Watch(session, settings.ofFunctions, settings.mayChange("session_replication_role", reach.code));
  await pin();
  if (isNoted || paired.length > 0) await settings.ours();
  if (direct && paired.length > 0) await watch.columns(direct, paired);
  for (const table of direct ? [] : watched) await watch.wholeRows(table, amend ? OPERATIONS : operationsOf(subject));
  for (const table of copied.values()) await copy(session, table, storedFields(table), true);
  const lastNumbers = await lastNumbersOf(session, reshaped);

  await execute();
  if (isNoted || paired.length > 0 || amend || sequences.size > 0) await settings.ours();
  await amend?.();
  await watch.end();
  const moves = await movesSince(session, sequences);
  const events: Event[] = moves.length > 0 ? [{ kind: "counted", moves }] : [];
  if (direct && paired.length > 0) return [...events, ...(await pairEvents(subject, direct, paired))];
  if (direct) return [...events, ...(await updateEvents(subject, direct, new Map()))];

  const after = mayReshape ? await readTables(session) : [];
  const all = reshapings(before, after, []);
  const noted = isNoted ? await session.rows<{ relation: number }>(`SELECT DISTINCT relation FROM ${NOTED}`) : [];
  for (const table of reach.tables.filter(({ oid }) => !copied.has(oid))) {
    const isChanged = noted.some(({ relation }) => relation === table.oid);
    events.push(...(await (isChanged ? rowEvents(subject, table) : updateEvents(subject, table, new Map()))));
  }
  for (const table of copied.values()) {
    const { after, lost } = all.find(({ before }) => before.oid === table.oid) ?? { after: table, lost: [] };
    const own = storedFields(table).filter(({ number }) => lost.some((field) => field.number === number));
    events.push(
      ...(after
        ? await programEvents({ ...subject, lastNumbers }, { before: table, after, lost: own })
        : [await droppedEvent(subject, table)]),
    );
  }
  const surprise = all.find(({ before, after, lost }) => (!after || lost.length > 0) && !copied.has(before.oid));
  if (surprise)
    throw new Error(`${observation.migration} took data from ${surprise.before.name} that was not shelved.`);
  if (isNoted) await session.run(`TRUNCATE ${NOTED}`);
  return [...events, ...(await namingEvents(subject, all, newAmong(after, before), await labels()))];
}

/** What the statement would do to the tables. It is run, and rolled back. */
async function trial(
  { session, settings, statement, execute }: Observation,
  before: readonly Table[],
  prepare?: () => Promise<void>,
): Promise<Reshaping[]> {
  const after = await settings.rolledBack(async () => {
    await prepare?.();
    await execute();
    return readTables(session);
  });
  return reshapings(before, after, computedBy(statement));
}

function hasOtherNames(before: Table, after: Table): boolean {
  return before.fields.some(
    ({ number, column }) => after.fields.find((field) => field.number === number)?.column !== column,
  );
}

function newAmong(after: readonly Table[], before: readonly Table[]): Table[] {
  const old = new Set(before.map(({ oid }) => oid));
  return after.filter(({ oid }) => !old.has(oid));
}

function isPlainUpdate({ statement: { tree }, reach: { tables } }: Subject): boolean {
  const assignments = assignmentsOf(tree);
  const keepsKey = tables.every(({ key }) => key.length > 0 && !key.some((column) => assignments.has(column)));
  return assignments.size > 0 && keepsKey && !writesInWith(tree);
}

function writesInWith(tree: Node | undefined): boolean {
  const change = bodyOf(tree, "UpdateStmt") ?? bodyOf(tree, "InsertStmt") ?? bodyOf(tree, "DeleteStmt");
  return bodiesOf(change?.withClause?.ctes, "CommonTableExpr").some(({ ctequery }) => tagOf(ctequery) !== "SelectStmt");
}

function operationsOf({ statement: { tree }, reach }: Subject): readonly Operation[] {
  if (!reach.isDirect || writesInWith(tree) || bodyOf(tree, "InsertStmt")?.onConflictClause) return OPERATIONS;
  const own = OPERATIONS.filter((operation) => tagOf(tree).toUpperCase() === `${operation}STMT`);
  return own.length > 0 ? own : OPERATIONS;
}

async function sequencesIn(
  { session, statement }: Observation,
  { tables, code }: Reach,
): ReturnType<typeof readPositions> {
  const isNumbered = tables.some(({ fields }) => fields.some(({ source }) => source?.includes("nextval")));
  const inserts = isNumbered && /\b(insert|merge|restart)\b/i.test(code);
  if (!inserts && !/\b(nextval|setval|restart)\b/i.test(code)) return new Map();
  const serial = findAll(statement.tree, "FuncCall").filter(({ funcname }) =>
    stringsOf(funcname).includes("pg_get_serial_sequence"),
  );
  const owners = await readTables(
    session,
    serial.flatMap(({ args }) => constantOf(args?.[0]) ?? []),
  );
  return readPositions(
    session,
    await sequencesOf(
      session,
      [...tables, ...owners].map(({ oid }) => oid),
      code,
    ),
  );
}

/** Call it before the statement. The function that it gives returns the enum labels that have been renamed since. */
async function labelReader(session: Session, mayRename: boolean): Promise<() => Promise<Rename[]>> {
  const read = async (): Promise<{ oid: number; parts: string[] }[]> =>
    mayRename
      ? session.rows(`SELECT e.oid, ARRAY[nspname, typname, enumlabel]::text[] AS parts FROM pg_catalog.pg_enum e
          JOIN pg_catalog.pg_type t ON t.oid = enumtypid JOIN pg_catalog.pg_namespace n ON n.oid = typnamespace`)
      : [];
  const before = new Map((await read()).map(({ oid, parts }) => [oid, parts]));
  return async () =>
    (await read()).flatMap(({ oid, parts }) => {
      const old = before.get(oid)?.[2] ?? parts[2] ?? "";
      return old === parts[2] ? [] : { kind: "label", from: qualified(...parts.with(2, old)), to: qualified(...parts) };
    });
}
