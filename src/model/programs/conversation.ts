// One run of a tool against the relay. Its reads, settings and transactions are answered here. What may write is handed on.
import { UserError } from "../../errors";
import { literal } from "../../postgres/quote";
import { isStatementsFault } from "../../postgres/savepoint";
import { isDatabaseError, type Session } from "../../postgres/session";
import type { Client, Request } from "../../relay/client";
import { Relay } from "../../relay/relay";
import { errorFrame } from "../../relay/wire";
import { stepsOf, withSetting } from "../load/steps";
import { GUARD_SETTING } from "../process";
import { loadParser, parsed } from "../sql/parse";
import { settingOf } from "../sql/screen";
import { split } from "../sql/split";
import type { Statement } from "../sql/statement";
import { bodyOf, findAll, stringsOf, tagOf } from "../sql/tree";
import type { Outcome, Program, Start } from "./program";
import { Transactions } from "./transactions";
import { doneWithout, refuse, Work } from "./work";

const READS = /^(Select|VariableShow|DeclareCursor|Fetch|ClosePortal|Lock)Stmt$/;
/** They concern prepared statements or a transaction of the client's, and the server has neither. */
const OF_THE_CLIENT = /^\s*(deallocate|discard|set\s+(session\s+characteristics|transaction))\b/i;
const PLAIN = /^\s*(select(?![^;]*set_config)|insert|update|delete|fetch|deallocate)\b/i;
const NOT_A_SETTING = new Set(["user", "database", "options", "application_name", "client_encoding", "replication"]);

/** The database that the tool's statements go to. */
export interface Stage {
  readonly session: Session;
  /** The name of the project's database. */
  readonly liveName: string;
  /** What may run of the statement. */
  screen(sql: string): Promise<Statement | undefined>;
  /** Puts a client's SETs in force. */
  follow(settings: readonly Statement[]): Promise<void>;
  /** The session's settings are no longer what `follow` left. */
  forgetSettings(): Promise<void>;
  /** Of the statements that were handed on and have run, only the first `writes` are left. */
  rolledBack(writes: number, isOfOthers: boolean): void;
  /** Runs a statement that is not handed on, and may do so again after repairing what it failed on. */
  retrying?<T>(work: () => Promise<T>): Promise<T>;
  onRead?(statement: Statement): void;
}

interface Settings {
  now: readonly Statement[];
  /** Without those that end with the transaction. */
  lasting: readonly Statement[];
}

export class Conversation {
  readonly transactions: Transactions;
  /** It has ended when `next` gives nothing. */
  readonly outcome: Promise<Outcome>;
  private readonly settings = new Map<Client, Settings>();
  private readonly stopping = new AbortController();

  private constructor(
    private readonly relay: Relay,
    private readonly stage: Stage,
    program: Program,
    start: Omit<Start, "address">,
  ) {
    this.transactions = new Transactions(stage.session, async (writes, isOfOthers) => {
      await stage.forgetSettings();
      stage.rolledBack(writes, isOfOthers);
    });
    const signal = AbortSignal.any([start.signal, this.stopping.signal]);
    this.outcome = program.run({ ...start, signal, address: relay.address }).finally(() => relay.close());
    // Whoever stops it early has no use for its outcome.
    void Promise.allSettled([this.outcome]);
  }

  static async start(program: Program, stage: Stage, start: Omit<Start, "address">): Promise<Conversation> {
    await loadParser();
    const statementsOf = (text: string): string[] =>
      [...split({ text, file: "" })].map(({ statement }) => statement.text);
    return new Conversation(await Relay.open(stage.session, stage.liveName, statementsOf), stage, program, start);
  }

  /** Ends the tool, if it still runs, and the relay. */
  stop(reason?: unknown): void {
    this.stopping.abort(reason);
    this.relay.close();
  }

  get hasEnded(): boolean {
    return this.relay.isClosed && !this.stopping.signal.aborted;
  }

  /** As `next`, but only while requests change no transaction and no setting, and come with these `settings`. */
  async nextAlike(settings: readonly Statement[], onActivity: () => void): Promise<Work | undefined> {
    for (;;) {
      const item = await this.relay.peek();
      const isAlike = item && "client" in item && PLAIN.test(item.sql) && this.settingsOf(item.client).now === settings;
      if (!isAlike) return undefined;
      await this.relay.next();
      onActivity();
      const work = await this.consider(item);
      if (work) return work;
    }
  }

  /** The next statement that may write. `onActivity` hears of every message. */
  async next(onActivity?: () => void): Promise<Work | undefined> {
    for (let item = await this.relay.next(); item; item = await this.relay.next()) {
      onActivity?.();
      if ("left" in item) await this.transactions.control(item.left, { kind: "TRANS_STMT_ROLLBACK" });
      const work = "left" in item ? undefined : await this.consider(item);
      if (work) return work;
    }
    const { reason } = this.stopping.signal;
    if (reason instanceof UserError) throw reason;
    return undefined;
  }

  /** Runs a statement as it is, and answers. Resolves to whether the server took it. */
  perform(work: Work): Promise<boolean> {
    return this.stage.retrying?.(() => this.attempt(work)) ?? this.attempt(work);
  }

  private async attempt(work: Work): Promise<boolean> {
    const { session } = this.stage;
    await this.stage.follow(work.step.settings);
    await session.run("SAVEPOINT relayed");
    try {
      await work.send();
      await session.run("RELEASE relayed");
      work.finish();
      return true;
    } catch (error) {
      if (!isDatabaseError(error) || !(isStatementsFault(error) || error.code === "25001")) throw error;
      await session.run("ROLLBACK TO relayed; RELEASE relayed");
      work.refuse(error);
      return false;
    }
  }

  /** Answers a request, or makes work of it. */
  private async consider(request: Request): Promise<Work | undefined> {
    const { client, isDescription } = request;
    const statement = await this.toRun(request);
    if (!statement) return undefined;
    const settings = this.settingsOf(client);
    const setting = settingOf(statement.tree);
    const [fitted] = stepsOf([statement]);
    const step = { clears: false, statement, ...fitted, settings: settings.now };
    const isRead = isDescription || setting || (await this.isRead(statement));
    const work = new Work(this.stage.session, request, step, () =>
      isRead ? undefined : this.transactions.wrote(client),
    );
    if (!isRead && fitted) return work;
    // Such as VACUUM, which no transaction allows.
    if (!isRead) request.answer([doneWithout(statement)]);
    if (!isRead || !(await this.perform(work)) || isDescription) return undefined;
    if (setting) {
      const written = { ...statement, text: work.spelledOut ?? statement.text };
      settings.now = withSetting(settings.now, written);
      if (!setting.local) settings.lasting = withSetting(settings.lasting, written);
      await this.stage.forgetSettings();
    } else this.stage.onRead?.(statement);
    return undefined;
  }

  /** The statement for the server. Undefined where the request has been answered without it. */
  private async toRun(request: Request): Promise<Statement | undefined> {
    const { client, answer, isDescription, sql } = request;
    const statement = await this.stage.screen(sql).catch((error: unknown) => {
      if (error instanceof UserError) return error;
      throw error;
    });
    const control = statement instanceof UserError ? undefined : bodyOf(statement?.tree, "TransactionStmt");
    if (statement instanceof UserError) refuse(request, errorFrame("42601", statement.message));
    else if (client.status === "E" && !/COMMIT|ROLLBACK/.test(control?.kind ?? ""))
      answer([errorFrame("25P02", "current transaction is aborted, commands ignored until end of transaction block")]);
    else if (!statement || OF_THE_CLIENT.test(statement.text) || (control && isDescription))
      answer([doneWithout(statement)]);
    else if (control) answer([await this.transactions.control(client, control)]);
    else return statement;
    const settings = this.settingsOf(client);
    if (client.status === "I") settings.now = settings.lasting;
    return undefined;
  }

  /** A SELECT may write through a function, though not through one of PostgreSQL's own but these two. */
  private async isRead({ tree }: Statement): Promise<boolean> {
    const changes = (["InsertStmt", "UpdateStmt", "DeleteStmt"] as const).some((tag) => findAll(tree, tag).length > 0);
    if (!READS.test(tagOf(tree)) || changes || bodyOf(tree, "SelectStmt")?.intoClause) return false;
    const called = findAll(tree, "FuncCall").flatMap(({ funcname }) => stringsOf(funcname).slice(-1));
    if (called.length === 0) return true;
    const writers = await this.stage.session.rows(
      `SELECT FROM pg_catalog.pg_proc WHERE proname = ANY ($1) AND provolatile = 'v'
         AND (oid >= 16384 OR proname IN ('setval', 'nextval')) LIMIT 1`,
      [called],
    );
    return writers.length === 0;
  }

  private settingsOf(client: Client): Settings {
    const known = this.settings.get(client);
    if (known) return known;
    const options = [...(client.startup.options ?? "").matchAll(/(?:-c\s*|--)([\w.-]+)=((?:\\.|\S)*)/g)];
    const now = [
      ...Object.entries(client.startup).filter(([name]) => !NOT_A_SETTING.has(name)),
      ...options.map(([, name = "", value = ""]) => [name.replaceAll("-", "_"), value.replace(/\\(.)/g, "$1")]),
    ]
      .filter(([name = "", value]) => `${name}=${value}` !== GUARD_SETTING && !name.endsWith("_timeout"))
      .map(([name = "", value = ""]) => `SELECT pg_catalog.set_config(${literal(name)}, ${literal(value)}, false)`)
      .map((text) => parsed({ text, file: "", line: 1, column: 1 }));
    const settings = { now, lasting: now };
    this.settings.set(client, settings);
    return settings;
  }
}
