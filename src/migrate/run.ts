// Runs the statements of migrations, and journals what they do.
import type { DatabaseError } from "pg";
import type { Step } from "../model/load/steps";
import { readsRows } from "../model/migrations/recorded";
import { rowEffectsOf, writesTable, type ReadStatement } from "../model/migrations/summary";
import { parsed } from "../model/sql/parse";
import { bodyOf, tagOf } from "../model/sql/tree";
import { shortName } from "../plan/wording";
import { counted } from "../protocol/wording";
import { objectOf } from "../shelf/entry";
import { relabelShelf } from "../shelf/relabel";
import type { Decisions, Transaction } from "../engine/transaction";
import { hasRepeats, prepareRepeat } from "../upgrades/stashes-1/repeats";
import { destroyedBy, type Event } from "./journal/events";
import { Made } from "./journal/made";
import { needsOwnSettings, resultsOf, tablesOf } from "./journal/results";
import { followed } from "./own-work";
import { PutBack } from "./put-back";
import type { Stash } from "./record";
import { DUPLICATE, Relayed } from "./relayed";
import { hasOwnWork } from "./stashes";
import { failureOf, isAboutRows, Statements, type DueStatement, type Execution } from "./statements";
import type { Coming, RunMigrations } from "./tasks";

export interface RunOptions {
  /** The list that is to get its events, as they happen. */
  readonly events?: Event[];
  /** Called before the statement of each step. A tool's statements are no steps. */
  readonly before?: (step: number) => Promise<void>;
  /** Those that wait for it. */
  readonly stashes?: readonly Stash[];
  /**
   * For rows that have had its effects before, and refuse a data statement. With `spare`, an INSERT leaves out the rows that are
   * there already. With `skip`, any other such statement is left out too.
   */
  readonly onRefusal?: "fail" | "spare" | "skip";
  /** The names of tables whose changes need no journal. */
  readonly unjournaled?: readonly string[];
  /** Its tables have been emptied, and only their shapes are wanted. */
  readonly isOnEmptyTables?: boolean;
}

export interface Ran {
  readonly events: Event[];
  readonly made: Made;
  /** It has only defined objects and written rows, and no code has run on its behalf. */
  readonly isPlain: boolean;
  /** The data statements that the rows refused, and that were left out. */
  readonly skipped: readonly Skipped[];
}

interface Skipped {
  readonly line: number;
  readonly refusal: DatabaseError;
}

const ONLY_DEFINES = /^(Create|Index|View|CreateTrig|CreateFunction|CreateEnum|Comment|Grant)Stmt$/;

type Due = DueStatement & { readonly at?: number };

export class Runner {
  readonly statements: Statements;
  readonly putBack: PutBack;
  relayed: Relayed | undefined;
  private historyTable: string | undefined;

  constructor(readonly transaction: Transaction) {
    this.statements = new Statements(transaction);
    this.putBack = new PutBack(transaction, transaction.decisions.renames, (work) => this.statements.ownWork(work));
  }

  begin({ tool, historyTable }: Pick<RunMigrations, "tool" | "historyTable">): void {
    this.relayed = tool && new Relayed(this.transaction, this.statements, tool);
    this.historyTable = historyTable;
    this.statements.settings.touch();
  }

  /** Another one for the same sync, whose work may be rolled back. */
  twin(): Runner {
    const twin = new Runner(this.transaction);
    twin.statements.columnOrder.learnFrom(this.statements.columnOrder);
    return twin;
  }

  async run(migration: Coming, options: RunOptions): Promise<Ran> {
    const { name, mode } = migration;
    const { events = [], stashes = [], onRefusal = "fail" } = options;
    const made = new Made();
    for (const table of options.unjournaled ?? []) made.add(table);
    const fits = onRefusal !== "fail" || fitsRows(this.transaction.decisions);
    let isPlain = true;
    const skipped: Skipped[] = [];
    try {
      await this.statements.settings.reset();
      for await (const due of this.statementsOf(migration)) {
        if (due.at !== undefined) await options.before?.(due.at);
        if (!isChosen(mode, due) || (options.isOnEmptyTables && onlyChangesRows(due))) {
          due.relayed?.finish([]);
          continue;
        }
        const amend = await this.amendment(stashes, due.digest);
        const execution = { ...due, made, migration: name, fitsRows: fits, amend };
        const isSparing = onRefusal !== "fail" && (due.effect?.kind === "rows" || due.effect?.kind === "program");
        const own = await this.answering(execution, () =>
          isSparing ? this.takeSparing(execution, onRefusal === "skip" ? skipped : undefined) : this.take(execution),
        );
        isPlain &&= this.statements.lastTable.isCurrent || ONLY_DEFINES.test(tagOf(due.statement.tree));
        await this.keepNumbersFree(stashes, own);
        events.push(...own);
      }
      await this.statements.end();
    } catch (error) {
      throw failureOf(error, name);
    }
    const lasting = events.splice(0).filter((event) => !this.relayed?.undone.has(event));
    for (const event of lasting) events.push(event);
    return { events, made, isPlain, skipped };
  }

  /** What the migration has left in its own tables and columns. */
  async resultsOf(made: Made): Promise<Event[]> {
    if (made.all.length === 0) return [];
    const { transaction, statements } = this;
    // A role that the migration has taken may not see its tables.
    if (statements.settings.isTouched) await statements.settings.ours();
    const tables = await statements.lastTable.read(tablesOf(made));
    const results = (): Promise<Event[]> => resultsOf(transaction, made, tables);
    return tables.some((table) => needsOwnSettings(table, made)) ? statements.ownWork(results) : results();
  }

  /** The user may have said that a column which the migration drops is the one that it adds. */
  async keepRenamedValues(events: readonly Event[]): Promise<void> {
    for (const entry of events.flatMap(destroyedBy)) {
      const moved = followed(entry, this.transaction.decisions.renames);
      if (objectOf(moved) !== objectOf(entry)) await this.putBack.place(moved);
    }
  }

  /** Undefined where PostgreSQL refuses one of the statements. Nothing is changed then. */
  async runDown(name: string, steps: readonly Step[], made: Made): Promise<Event[] | undefined> {
    const { transaction, statements } = this;
    const { settings } = statements;
    const { done, warnings } = transaction.report;
    const told = done.length;
    settings.touch();
    await settings.reset();
    const { result, refusal } = await settings.attempt(async () => {
      const events: Event[] = [];
      for (const step of steps)
        events.push(...(await this.take({ migration: `the down section of ${name}`, made, step })));
      await statements.end();
      return events;
    });
    await this.end();
    if (!refusal) return result;
    done.length = told;
    warnings.push(`The down section of ${name} failed (${refusal.message}), so its changes to rows stay.`);
    return undefined;
  }

  /** Gives the session back to the engine. */
  async end(): Promise<void> {
    this.statements.settings.touch();
    await this.statements.settings.reset();
    await this.transaction.takeSettings();
  }

  private statementsOf({ key, steps, mode }: Coming): AsyncIterable<Due> | Due[] {
    if (this.relayed && mode !== "data") return this.relayed.dueStatements(key);
    return rowEffectsOf(steps.map(({ statement }) => statement)).flatMap((read, at) => {
      const step = steps[at];
      return step && !(read.effect && writesTable(read.effect, this.historyTable)) ? { ...read, step, at } : [];
    });
  }

  /** Runs one statement, and has all that goes by name follow it. */
  private async take(execution: Execution): Promise<Event[]> {
    this.transaction.progress(
      `Running ${execution.migration}${execution.relayed ? "" : `, line ${execution.step.statement.line}`}`,
    );
    const events = await this.statements.run(execution, (table) => this.putBack.isFresh(table));
    for (const event of events) {
      execution.made.follow(event);
      if (event.kind === "created") this.putBack.made(event.tableOid);
      if (event.kind !== "renamed") continue;
      this.putBack.follow(event.renames);
      await this.statements.settings.ours();
      const spared = await this.putBack.rowsAheadOf(event.renames);
      await relabelShelf(this.transaction.session, event.renames, { swaps: true, spared });
    }
    return events;
  }

  /** With a list of the `skipped`, a statement that the rows refuse is added to that. */
  private async takeSparing(execution: Execution, skipped: Skipped[] | undefined): Promise<Event[]> {
    const { labels, settings } = this.statements;
    const { step } = execution;
    const { statement } = step;
    const { result, refusal } = await labels.around("", () =>
      settings.attempt(() => this.take({ ...execution, sparesRows: true })),
    );
    if (!refusal) return result;
    const insert = bodyOf(statement.tree, "InsertStmt");
    if (refusal.code === DUPLICATE && insert && !insert.onConflictClause && !insert.returningClause) {
      const text = `${statement.text}\nON CONFLICT DO NOTHING`;
      return this.takeSparing({ ...execution, step: { ...step, statement: parsed({ ...statement, text }) } }, skipped);
    }
    if (!skipped || !isAboutRows(refusal)) throw refusal;
    skipped.push({ line: statement.line, refusal });
    return [];
  }

  /** Does `work`, and answers the tool if that has sent the statement. */
  private async answering({ relayed }: Execution, work: () => Promise<Event[]>): Promise<Event[]> {
    if (!relayed) return work();
    const { result = [], refusal } = await this.statements.labels.around("", () =>
      this.statements.settings.attempt(work),
    );
    // The tool may well expect it, and go on.
    if (refusal) await this.relayed?.forgetSettings().then(() => relayed.refuse(refusal));
    else relayed.finish(result);
    return result;
  }

  private async amendment(stashes: readonly Stash[], digest: string): Promise<Execution["amend"]> {
    const stash = stashes.find((each) => hasRepeats(each, digest));
    return stash && this.statements.ownWork(() => prepareRepeat(this.transaction, stash, digest));
  }

  /** So that no row that the migration adds takes the number of one that is to come back without a merge. */
  private async keepNumbersFree(stashes: readonly Stash[], events: readonly Event[]): Promise<void> {
    if (!events.some(({ kind }) => kind === "created")) return;
    for (const stash of stashes) {
      if (stash.positions.length === 0 || !hasOwnWork(stash) || stash.visit?.left.sequences.length) continue;
      await this.statements.settings.ours();
      await this.putBack.positions.keepFree(stash, events);
    }
  }
}

const makesTable = ({ statement }: ReadStatement): boolean =>
  /^\s*create\s+(?!temp)/i.test(statement.text) || !!bodyOf(statement.tree, "SelectStmt")?.intoClause;

const onlyChangesRows = (read: ReadStatement): boolean =>
  (read.effect?.kind === "rows" && !makesTable(read)) || readsRows(read.statement.text);

/** Whether a statement may change both rows and the schema. */
export function runsPrograms(steps: readonly Step[]): boolean {
  const all = rowEffectsOf(steps.map(({ statement }) => statement));
  return all.some(
    (read) => (read.effect?.kind === "program" || read.effect?.kind === "conversion") && !onlyChangesRows(read),
  );
}

/** Whether the user has said what is to become of rows that a statement refuses. */
function fitsRows({ conflicts, fills, renames }: Decisions): boolean {
  return conflicts === "shelve" || Object.keys(fills).length + renames.length > 0;
}

function isChosen(mode: Coming["mode"], { effect, statement }: ReadStatement): boolean {
  const isData = effect !== undefined && !/^\s*create\s+(?!temp)/i.test(statement.text);
  return mode === "data" ? isData : mode !== "schema" || !isData || effect.kind === "conversion";
}

export function deedsOf(migration: string, events: readonly Event[]): string[] {
  const counts = new Map<string, number>();
  const add = (verb: string, table: string, count: number): void => {
    const key = `${verb} ${table}`;
    if (count > 0) counts.set(key, (counts.get(key) ?? 0) + count);
  };
  for (const event of events) {
    if (event.kind === "updated")
      add("changed", event.table, Math.max(...event.columns.map(({ values }) => values?.rows ?? 0)));
    else if (event.kind === "inserted") add("added", event.table, event.rows.rows);
    else if (event.kind === "deleted") add(event.became ? "changed" : "removed", event.table, event.rows.rows);
  }
  return [...counts].map(([key, count]) => {
    const verb = key.slice(0, key.indexOf(" "));
    const table = key.slice(key.indexOf(" ") + 1);
    return `${migration} ${verb} ${counted(count, "row")} in ${shortName(table)}.`;
  });
}
