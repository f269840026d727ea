// Has the project's own tool run the pending migrations, with each of its statements passed into the sync's transaction.
import { inTerminal } from "../audience";
import { nameOfDatabase } from "../project/guard";
import type { DatabaseError } from "pg";
import { UserError } from "../errors";
import { loadSeconds } from "../model/limits";
import { keyOf, type TableName } from "../model/migrations/history-tables";
import { digestOfSql, rowEffectsOf } from "../model/migrations/summary";
import { Conversation, type Stage } from "../model/programs/conversation";
import { HistoryWatch } from "../model/programs/history-watch";
import type { Program } from "../model/programs/program";
import type { Work } from "../model/programs/work";
import { parsed } from "../model/sql/parse";
import { parseLiveScript } from "../model/sql/script";
import type { Statement } from "../model/sql/statement";
import { literal } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Transaction } from "../engine/transaction";
import type { Event } from "./journal/events";
import type { DueStatement, Statements } from "./statements";

const OF_ROWS: readonly Event["kind"][] = ["inserted", "updated", "deleted", "counted"];

export const DUPLICATE = "23505";

export interface ToolRun {
  readonly program: Program;
  readonly table: Required<TableName>;
  /** The history's key of each migration that is to run, and its file. */
  readonly files: ReadonlyMap<string, string>;
  /** No pending migration is left out, so the tool may run to its end. */
  readonly isWhole: boolean;
  readonly isFromDump: boolean;
}

export class Relayed implements Stage {
  readonly session: Transaction["session"];
  readonly liveName: string;
  /** What the tool has done and then rolled back. */
  readonly undone = new Set<Event>();
  private readonly history: HistoryWatch;
  private conversation: Conversation | undefined;
  /** For each statement that has written: its events, unless it cannot be taken back alone. */
  private writes: (Event[] | undefined)[] = [];
  private readonly recorded = new Set<string>();
  private held: Work | undefined;
  private isBroken = false;
  private refusal: DatabaseError | undefined;
  private file = "";

  constructor(
    private readonly transaction: Transaction,
    private readonly statements: Statements,
    private readonly run: ToolRun,
  ) {
    this.session = transaction.session;
    this.liveName = nameOfDatabase(transaction.context.project);
    this.history = new HistoryWatch(transaction.session, run.program.framework.history, run.table);
  }

  /** The statements of one migration, up to the tool's note that it has run. */
  async *dueStatements(key: string): AsyncGenerator<DueStatement> {
    this.file = this.run.files.get(key) ?? "";
    const shapes = new Set<string>();
    const digests = new Map<string, number>();
    while (!this.recorded.has(key)) {
      const work = await this.nextOfMigration(key);
      if (!work) break;
      const isRepeated = work.target !== undefined && shapes.has(work.shape);
      if (work.target !== undefined && shapes.size < 50) shapes.add(work.shape);
      // A loop cannot be started again, as the tool has had its answers.
      if (isRepeated) await this.statements.labels.makeUsable();
      yield isRepeated ? this.loop(work, shapes) : this.single(work, digests);
    }
    if (!this.recorded.has(key)) throw await this.failure(`It ended without running ${key}.`);
    // A rollback could no longer be taken out of the migration's journal.
    this.writes = this.writes.map(() => undefined);
    // What a tool does after its migrations, as Django makes permissions, can be put down to one only if there is no other.
    if (this.run.isWhole && this.run.files.size === 1)
      for (let work; (work = await this.nextOfMigration());) yield this.single(work, digests);
  }

  /** Lets the tool finish, unless it would go on to migrations that were not chosen. */
  async end(): Promise<void> {
    const { isWhole, program, table } = this.run;
    if (!this.conversation) return;
    if (!isWhole) return void (await this.session.run(program.framework.unlocking?.(table) ?? ""));
    for (let work; (work = await this.nextOfMigration());) await this.plainly(work);
    if ((await this.conversation.outcome).failure || this.isBroken) throw await this.failure("");
  }

  stop(): void {
    this.conversation?.stop();
  }

  async screen(sql: string): Promise<Statement | undefined> {
    const [statement] = (await parseLiveScript({ text: sql, file: this.file }, this.transaction.context.project.root))
      .statements;
    return statement && { ...statement, line: 1, column: 1 };
  }

  async follow(settings: readonly Statement[]): Promise<void> {
    await this.statements.settings.follow(settings, ({ text }) => this.session.run(text));
    await this.statements.settings.theirs();
  }

  async forgetSettings(): Promise<void> {
    this.statements.settings.touch();
    await this.statements.settings.reset();
  }

  retrying<T>(work: () => Promise<T>): Promise<T> {
    return this.statements.labels.around("", work);
  }

  rolledBack(writes: number, isOfOthers: boolean): void {
    for (const events of this.writes.splice(writes)) {
      this.isBroken ||= isOfOthers || !events?.every(({ kind }) => OF_ROWS.includes(kind));
      for (const event of events ?? []) this.undone.add(event);
    }
  }

  /** The tool's bookkeeping is run on the way. Undefined when it has noted `key`, or has ended. */
  private async nextOfMigration(key?: string): Promise<Work | undefined> {
    for (let work; (work = await this.next());) {
      if (!this.history.isBookkeeping(work.step.statement)) return work;
      if (!(await this.plainly(work))) continue;
      const added = (await this.history.after(work)).map((row) => keyOf(this.run.program.framework.history, row));
      for (const each of added) this.recorded.add(each);
      if (key !== undefined && added.includes(key)) return undefined;
      if (added.length > 0 && !this.run.isFromDump)
        throw await this.failure(`It ran ${added[0]}, which the review did not have at that place.`);
    }
    return undefined;
  }

  private async plainly(work: Work): Promise<boolean> {
    const hasRun = (await this.conversation?.perform(work)) ?? false;
    if (hasRun) this.writes.push([]);
    return hasRun;
  }

  private async next(): Promise<Work | undefined> {
    const work = this.held ?? (await this.patiently((conversation, onActivity) => conversation.next(onActivity)));
    this.held = undefined;
    // After a rollback, a tool may still tidy its own tables before it fails.
    if (work && this.isBroken && !this.history.isBookkeeping(work.step.statement)) throw await this.failure("");
    return work;
  }

  /** Starts the tool if need be, and waits for it. The sync holds locks meanwhile, so one that falls silent is ended. */
  private async patiently<T>(wait: (conversation: Conversation, onActivity: () => void) => Promise<T>): Promise<T> {
    const { program, isFromDump } = this.run;
    if (!this.conversation) await this.history.newRows();
    const conversation = (this.conversation ??= await Conversation.start(program, this, {
      signal: this.transaction.context.run.signal ?? new AbortController().signal,
      isFromDump,
    }));
    const seconds = loadSeconds();
    const timer = setTimeout(() => {
      const cure = "Find out what it waits for, or set LOCKSTEP_LOAD_TIMEOUT to a higher number of seconds.";
      conversation.stop(
        new UserError("cannot-apply", `${program.label} sent nothing for ${seconds} s. Nothing was applied.`, { cure }),
      );
    }, seconds * 1000);
    return wait(conversation, () => timer.refresh()).finally(() => clearTimeout(timer));
  }

  private single(work: Work, digests: Map<string, number>): DueStatement {
    const { step } = work;
    const hash = digestOfSql(work.spelledOut ?? step.statement.text);
    digests.set(hash, (digests.get(hash) ?? 0) + 1);
    const [{ effect } = {}] = rowEffectsOf([step.statement]);
    const finish = (events: Event[]): void => {
      this.writes.push(events);
      work.finish();
    };
    const refuse = (error: DatabaseError): void => work.refuse((this.refusal = error));
    return {
      step,
      effect,
      statement: step.statement,
      digest: `${hash}.${digests.get(hash)}`,
      relayed: { send: work.send, finish, refuse },
    };
  }

  /**
   * A backfill sends a statement for each row. Those are journaled as one, as the loop of a DO block is, for as long as
   * they differ only in their values and the tool begins or ends no transaction.
   */
  private loop(first: Work, shapes: ReadonlySet<string>): DueStatement {
    const text = `DO ${literal(`BEGIN ${[...shapes].join("; ")}; END`)}`;
    const statement = parsed({ ...first.step.statement, text });
    const sent: Work[] = [];
    let isOpen = true;
    let isTried = false;
    const send = async (_sql: string, sparesRows = false): Promise<void> => {
      // The journal may try a statement and roll it back. The tool is answered only once.
      if (isTried) return this.again(sent);
      isTried = true;
      for (let work: Work | undefined = first; work; work = await this.nextOfLoop(first, shapes)) {
        const own = work;
        const { refusal } = await attempt(this.session, () => own.send());
        isOpen = false;
        if (refusal && !(sparesRows && refusal.code === DUPLICATE)) return own.refuse((this.refusal = refusal));
        if (!refusal) sent.push(own);
        own.finish();
      }
    };
    const finish = (events: Event[]): void => {
      if (isOpen) first.finish();
      this.writes.push(...(isOpen ? [first] : sent).map(() => events));
    };
    const refuse = (error: DatabaseError): void => {
      throw error;
    };
    return {
      step: { ...first.step, statement },
      effect: { kind: "program" },
      statement,
      digest: "",
      relayed: { send, finish, refuse },
    };
  }

  private async again(sent: readonly Work[]): Promise<void> {
    for (const work of sent) await work.send();
  }

  private async nextOfLoop({ step }: Work, shapes: ReadonlySet<string>): Promise<Work | undefined> {
    this.transaction.context.run.signal?.throwIfAborted();
    const work = await this.patiently((conversation, onActivity) => conversation.nextAlike(step.settings, onActivity));
    if (work?.target !== undefined && shapes.has(work.shape)) return work;
    this.held = work;
    return undefined;
  }

  private async failure(reason: string): Promise<UserError> {
    const { label } = this.run.program;
    const hasEnded = this.conversation?.hasEnded;
    this.stop();
    const { failure } = (hasEnded && (await this.conversation?.outcome)) || {};
    const broken = "It went on after rolling back a change of the schema, which Lockstep cannot follow.";
    const fits = /^2[23]/.test(this.refusal?.code ?? "")
      ? ` If a constraint fails on your rows, ${inTerminal("--conflicts shelve or --fill", "setting rows aside")} fits them to it.`
      : "";
    return new UserError(
      "cannot-apply",
      `${label} failed, and nothing was applied. ${failure ?? (this.isBroken ? broken : reason)}`,
      {
        cure: `Correct the migration, or the rows that it fails on.${fits}`,
        cause: this.refusal,
        location: this.file ? { file: this.file, line: 1 } : undefined,
      },
    );
  }
}
