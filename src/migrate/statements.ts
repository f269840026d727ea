// Sends a migration's statements, fitted to the sync's one transaction.
import { inTerminal } from "../audience";
import { convergeWhole } from "../engine/converge";
import type { DatabaseError } from "pg";
import { UserError } from "../errors";
import { problemOf } from "../model/load/failure";
import type { Step } from "../model/load/steps";
import { withoutCommits, type ReadStatement } from "../model/migrations/summary";
import { wordsOf } from "../model/migrations/words";
import { codeOfBlock } from "../model/sql/blocks";
import type { Statement } from "../model/sql/statement";
import { tokensOf } from "../model/sql/tokens";
import { bodyOf, tagOf } from "../model/sql/tree";
import { literal } from "../postgres/quote";
import { attempt, isStatementsFault } from "../postgres/savepoint";
import { isDatabaseError, type Session } from "../postgres/session";
import { quietly } from "../shelf/quiet";
import { ColumnOrder } from "./column-order";
import type { Transaction } from "../engine/transaction";
import type { Event } from "./journal/events";
import { LastTable } from "./journal/last-table";
import type { Made } from "./journal/made";
import { observe } from "./journal/observe";
import { nameOfRelation, reachOf } from "./journal/reach";
import { readTables } from "../rows/tables";
import { fieldOf } from "../shelf/fields";
import { NewLabels } from "./new-labels";
import { Settings } from "./settings";

/** A statement that is to run. */
export interface DueStatement extends ReadStatement {
  readonly step: Step;
  /** Present where a tool has sent it, and waits for the answer. */
  readonly relayed?: {
    /** `sparesRows`: of a loop's statements, one that adds a row which is there already counts as done. */
    send(sql: string, sparesRows?: boolean): Promise<void>;
    finish(events: Event[]): void;
    refuse(error: DatabaseError): void;
  };
}

export interface Execution extends Pick<DueStatement, "step" | "relayed"> {
  readonly migration: string;
  readonly made: Made;
  readonly sparesRows?: boolean;
  readonly amend?: () => Promise<void>;
  /** Lets the engine make a change of schema that the rows refuse. */
  readonly fitsRows?: boolean;
}

const ROLE_EXISTS = "42710";
const refused = new WeakMap<DatabaseError, Statement>();

/** The problem to report for an error that a migration's statement met. Any other error is returned as it is. */
export function failureOf(error: unknown, migration: string): unknown {
  const statement = isDatabaseError(error) && refused.get(error);
  if (!statement || !(isStatementsFault(error) || /^(25001|55P04)/.test(error.code ?? ""))) return error;
  const { message, location } = problemOf({ statement, error }).problem;
  const fits = isAboutRows(error) && /^(AlterTable|Index)Stmt$/.test(tagOf(statement.tree));
  const cure = fits
    ? `Correct the migration or the rows. ${inTerminal("With --conflicts shelve", "If you choose to set rows aside")}, Lockstep fills what is missing and shelves the rows that do not fit.`
    : (error.hint ?? "Correct the migration, or the rows that it fails on.");
  const text = `The migration ${migration} failed at line ${location?.line}: ${message.replace(/\.$/, "")}. Nothing was applied.`;
  return new UserError("cannot-apply", text, { cure, location, cause: error });
}

export const isAboutRows = ({ code = "" }: DatabaseError): boolean => /^2[23]/.test(code);

export class Statements {
  readonly settings: Settings;
  readonly labels: NewLabels;
  readonly columnOrder: ColumnOrder;
  readonly lastTable: LastTable;
  private readonly session: Session;
  private hasDeferrable: boolean | undefined;
  /** The first statement whose deferred checks have not passed yet. */
  private deferring: Statement | undefined;
  /** A table that has got nothing but indexes since its CREATE TABLE. */
  private justCreated: string | undefined;

  constructor(private readonly transaction: Transaction) {
    this.session = transaction.session;
    this.settings = new Settings(transaction);
    this.columnOrder = new ColumnOrder(transaction.session);
    this.lastTable = new LastTable(transaction.session);
    this.labels = new NewLabels(transaction, this.settings);
  }

  async run(execution: Execution, isFresh: (table: number) => boolean): Promise<Event[]> {
    const { transaction, settings, labels, session } = this;
    await settings.follow(execution.step.settings, (each) => this.send(each, each.text));
    await settings.theirs();
    const statement = await this.columnOrder.spelledOut(execution.step.statement, execution.migration);
    if (/\bset(_config)?\b/i.test(codeOfBlock(statement) ?? "") || /\b(set_config|call)\b/i.test(statement.text))
      settings.touch();
    const { origin, report } = transaction;
    const observed = (): Promise<Event[]> =>
      observe({
        ...execution,
        isFresh,
        session,
        origin,
        report,
        settings,
        lastTable: this.lastTable,
        statement,
        execute: () => this.execute(statement, execution),
      });
    const isRole = bodyOf(statement.tree, "CreateRoleStmt") !== undefined;
    const mayNeedFitting = this.mayFailOnRows(statement) && execution.fitsRows;
    return labels.around(statement.text, async () => {
      if (!isRole && !mayNeedFitting) return observed();
      const { result, refusal } = await settings.attempt(observed);
      if (!refusal) return result;
      // A role outlives the migration that made it.
      if (isRole && refusal.code === ROLE_EXISTS) return [];
      if (mayNeedFitting && isAboutRows(refusal) && refused.has(refusal)) return this.byComparing(execution, refusal);
      throw refusal;
    });
  }

  /** Checks what a commit at the end of the migration would. */
  async end(): Promise<void> {
    if (this.deferring) await this.send(this.deferring, "SET CONSTRAINTS ALL IMMEDIATE");
    this.deferring = undefined;
    this.justCreated = undefined;
  }

  /** Runs work of Lockstep's own on rows, between two statements. */
  ownWork<T>(work: () => Promise<T>): Promise<T> {
    return this.labels.around("", () => this.settings.ours().then(work));
  }

  /** Call it for each statement in turn. Whether it changes the schema in a way that rows could refuse. */
  private mayFailOnRows({ tree }: Statement): boolean {
    const create = bodyOf(tree, "CreateStmt");
    const index = bodyOf(tree, "IndexStmt");
    if (index) return nameOfRelation(index.relation) !== this.justCreated;
    this.justCreated = create && !create.if_not_exists ? nameOfRelation(create.relation) : undefined;
    return /^(AlterTable|Do)Stmt$/.test(tagOf(tree));
  }

  private async execute(statement: Statement, { relayed, sparesRows }: Execution): Promise<void> {
    const { session } = this;
    await this.settings.theirs();
    const changesRows = /^(Insert|Update|Delete|Merge|Select|Call|Do)Stmt$/.test(tagOf(statement.tree));
    if (changesRows)
      this.hasDeferrable ??=
        (await session.rows("SELECT FROM pg_catalog.pg_constraint WHERE condeferrable LIMIT 1")).length > 0;
    if (/deferr/i.test(statement.text)) this.hasDeferrable = true;
    const defers = changesRows && this.hasDeferrable;
    if (defers) await session.run("SET CONSTRAINTS ALL DEFERRED");
    const all = await uncommitting(session, statement);
    for (const [at, sql] of all.entries()) {
      const isOwn = relayed && at === (all.length - 1) / 2;
      await this.send(statement, sql, isOwn ? () => relayed.send(sql, sparesRows) : undefined);
    }
    if (!defers) return;
    // Checks that are still to come forbid an ALTER TABLE, so they are made as soon as they pass.
    const { refusal } = await attempt(session, () => session.run("SET CONSTRAINTS ALL IMMEDIATE"));
    this.deferring = refusal && (this.deferring ?? statement);
  }

  private async send(
    statement: Statement,
    sql: string,
    how = (): Promise<unknown> => this.session.run(sql),
  ): Promise<void> {
    try {
      await how();
    } catch (error) {
      if (isDatabaseError(error)) refused.set(error, statement);
      throw error;
    }
  }

  /** Runs the statement on empty tables to see the schema that it makes, and has the engine take the rows there. */
  private async byComparing(execution: Execution, refusal: DatabaseError): Promise<Event[]> {
    const {
      step: { statement },
      migration,
    } = execution;
    const { session, settings, transaction } = this;
    const relation = (bodyOf(statement.tree, "AlterTableStmt") ?? bodyOf(statement.tree, "IndexStmt"))?.relation;
    await settings.theirs();
    const tables = relation
      ? await readTables(session, [nameOfRelation(relation)])
      : (await reachOf(session, statement)).tables;
    const before = await readTables(session);
    if (tables.length === 0) throw refusal;
    const target = await settings.rolledBack(async () => {
      const names = tables.map(({ name }) => name);
      await quietly(session, names, () => session.run(`TRUNCATE ${names.join(", ")} CASCADE`));
      await this.execute(statement, execution);
      return transaction.refresh();
    });
    await settings.around(() => convergeWhole(transaction, target));
    transaction.report.warnings.push(
      `Line ${statement.line} of ${migration} fails on the rows as they were (${refusal.message}), so Lockstep fitted them to it.`,
    );
    return (await readTables(session)).flatMap((table): Event[] => {
      const old = before.find(({ name }) => name === table.name);
      const place = { table: table.name, tableOid: table.oid };
      const added = table.fields.filter(({ column, isInherited }) => old && !isInherited && !fieldOf(old, column));
      return old ? added.map(({ column }) => ({ kind: "added", ...place, column })) : [{ kind: "created", ...place }];
    });
  }
}

/** The statement as SQL that commits nothing. A procedure that does is replaced for as long as the call takes. */
async function uncommitting(session: Session, statement: Statement): Promise<string[]> {
  const code = codeOfBlock(statement);
  const sql =
    code === undefined || withoutCommits(code) === code ? statement.text : `DO ${literal(withoutCommits(code))}`;
  if (!/^(Call|Do)Stmt$/.test(tagOf(statement.tree)) || !/\bcall\b/i.test(sql)) return [sql];
  const procedures = await session.rows<{ definition: string }>(
    `SELECT pg_catalog.pg_get_functiondef(oid) AS definition FROM pg_catalog.pg_proc
     WHERE prokind = 'p' AND prosrc ~* 'commit' AND lower(proname) = ANY ($1)`,
    [wordsOf(sql)],
  );
  const replaced = procedures.flatMap(({ definition }) => {
    const body = tokensOf(definition).findLast(({ kind }) => kind === "string");
    const quiet = body?.text.replace(
      /^(\$\w*\$)(.*)\1$/s,
      (_, tag: string, inner: string) => tag + withoutCommits(inner) + tag,
    );
    if (!body || quiet === body.text) return [];
    return { original: definition, quiet: definition.slice(0, body.start) + quiet + definition.slice(body.end) };
  });
  return [...replaced.map(({ quiet }) => quiet), sql, ...replaced.map(({ original }) => original)];
}
