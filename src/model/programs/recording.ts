// One run of a tool on the scratch database, and the SQL that each of its migrations sends.
import type { Project } from "../../protocol/project";
import type { Loader } from "../loader";
import { isCatalogQuery } from "../migrations/row-effects";
import { noteOfAsked, readingOf } from "../migrations/recorded";
import type { Row } from "../migrations/row";
import { parseScript } from "../sql/script";
import type { Statement } from "../sql/statement";
import { bodyOf, findAll } from "../sql/tree";
import { Conversation, type Stage } from "./conversation";
import { HistoryWatch, relationsOf } from "./history-watch";
import type { Outcome, Program } from "./program";

export interface Run {
  readonly rows: readonly Row[];
  readonly sql: string;
  /** With the statements that make the tool's own tables. */
  readonly whole: string;
  /** The tool has noted several migrations at once, as when it has loaded a dump. */
  readonly isBundle: boolean;
}

export class Recording implements Stage {
  readonly session: Loader["session"];
  readonly liveName: string;
  readonly history: HistoryWatch;
  readonly runs: Run[] = [];
  /** The SQL of the migration that is under way, each piece with the number of writes before it. */
  private pieces: { sql: string; writes: number; isTools?: boolean }[] = [];
  private writes = 0;
  private followed: readonly Statement[] | undefined;
  private noted: readonly Statement[] = [];

  constructor(
    private readonly loader: Loader,
    private readonly project: Project,
    private readonly program: Program,
  ) {
    ({ session: this.session, liveDatabase: this.liveName } = loader);
    this.history = new HistoryWatch(loader.session, program.framework.history);
  }

  async make(isFromDump: boolean): Promise<Outcome> {
    const { session, signal } = this.loader;
    await session.run("BEGIN");
    const conversation = await Conversation.start(this.program, this, { signal, isFromDump });
    try {
      for (let work; (work = await conversation.next());) {
        // A label that is added to an enum can be used only after a commit.
        await conversation.transactions.commitIfFree();
        if (!(await conversation.perform(work))) continue;
        const { statement, settings } = work.step;
        const rows = await this.history.after(work);
        if (!this.history.isBookkeeping(statement)) this.note(work.spelledOut, statement, settings);
        else if (work.target === undefined)
          this.pieces.push({ sql: statement.text, writes: this.writes, isTools: true });
        this.writes++;
        if (rows.length === 0) continue;
        const [sql = "", whole = ""] = [this.pieces.filter(({ isTools }) => !isTools), this.pieces].map((some) =>
          some.map((piece) => piece.sql).join("\n;\n"),
        );
        this.runs.push({ rows, sql, whole, isBundle: rows.length > 1 || statement.copied === true });
        [this.pieces, this.noted] = [[], []];
      }
      const outcome = await conversation.outcome;
      await session.run(outcome.failure ? "ROLLBACK" : "COMMIT");
      await this.loader.reset();
      return outcome;
    } finally {
      conversation.stop();
    }
  }

  async screen(sql: string): Promise<Statement | undefined> {
    const { statements, notes } = await parseScript({ text: sql, file: this.program.label }, this.project.root);
    for (const note of notes) this.loader.note(note);
    // There is a note for each statement that was skipped.
    if (notes.length > 0 && /\balter\b[^;]*\bdatabase\b/i.test(sql))
      this.add(noteOfAsked({ sql, database: this.session.address.database ?? "" }));
    return statements[0] && this.loader.runnable(statements[0]);
  }

  async follow(settings: readonly Statement[]): Promise<void> {
    if (settings !== this.followed)
      await this.session.run(["RESET ALL", ...settings.map(({ text }) => text)].join("\n;\n"));
    this.followed = settings;
  }

  async forgetSettings(): Promise<void> {
    this.followed = undefined;
  }

  rolledBack(writes: number): void {
    this.pieces = this.pieces.filter((piece) => piece.writes < writes);
    [this.writes, this.noted] = [writes, []];
  }

  onRead(statement: Statement): void {
    const { tree } = statement;
    const query = bodyOf(tree, "DeclareCursorStmt")?.query ?? tree;
    const readsTables = bodyOf(query, "SelectStmt") && relationsOf(query).length > 0 && !isCatalogQuery(query);
    const readsCatalogs = findAll(query, "RangeVar").some(({ schemaname, relname }) =>
      /^(pg_|information_schema)/.test(schemaname ?? relname ?? ""),
    );
    if (readsTables && !readsCatalogs && !this.history.isBookkeeping(statement)) this.add(readingOf(statement));
  }

  private note(sql: string | undefined, statement: Statement, settings: readonly Statement[]): void {
    if (settings !== this.noted) for (const { text } of settings) if (/search_path/i.test(text)) this.add(text);
    this.noted = settings;
    if (sql !== undefined) this.add(sql);
    const { tree } = statement;
    const change = bodyOf(tree, "InsertStmt") ?? bodyOf(tree, "UpdateStmt") ?? bodyOf(tree, "DeleteStmt");
    if (sql === undefined || change?.returningClause) this.add(readingOf(statement));
  }

  private add(sql: string): void {
    if (sql !== this.pieces.at(-1)?.sql || !sql.startsWith("SELECT")) this.pieces.push({ sql, writes: this.writes });
  }
}
