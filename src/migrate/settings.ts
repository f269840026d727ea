// A migration's statements run under the session settings that its own tool would have. Lockstep's own statements in
// between need every row, and values written as text in one way.
import type { Transaction } from "../engine/transaction";
import { searchPathOf } from "../postgres/scratch-server";
import type { Statement } from "../model/sql/statement";
import { literal } from "../postgres/quote";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import { CANONICAL_TEXT } from "../postgres/settings";

const OURS: Readonly<Record<string, string>> = { ...CANONICAL_TEXT, row_security: "off", work_mem: "64MB" };
/** Limits and levels of a sync's session, which hold for a migration too. */
const KEPT = `SELECT name, current_setting(name) AS value FROM pg_catalog.pg_settings
  WHERE source = 'session' AND name ~ 'timeout$|^jit$|^client_|^synchronize_seqscans$'
  UNION ALL SELECT 'role', current_setting('role')`;

const setting = (values: Readonly<Record<string, string>>): string =>
  Object.entries(values)
    .map(([name, value]) => `pg_catalog.set_config(${literal(name)}, ${literal(value)}, true)`)
    .join(", ");

export class Settings {
  /** Lockstep's settings as clauses of CREATE FUNCTION. */
  readonly ofFunctions = Object.entries(OURS)
    .map(([name, value]) => `SET ${name} = ${literal(value)}`)
    .join(" ");
  /** The migration's values, while Lockstep's are in force. */
  private saved: Record<string, string> | undefined;
  private written: readonly Statement[] = [];
  /** Whether a statement may have changed a setting since the last reset. */
  isTouched = true;
  private kept: Record<string, string> | undefined;

  private readonly session: Session;
  /** The project's own, where that is not the server's. */
  private readonly searchPath: string | undefined;

  constructor(private readonly transaction: Transaction) {
    this.session = transaction.session;
    this.searchPath = searchPathOf(transaction.context.project.database);
  }

  /** Puts in force the SETs that a statement was written under, and no others. */
  async follow(statements: readonly Statement[], run: (statement: Statement) => Promise<unknown>): Promise<void> {
    if (!this.written.every((statement, at) => statements[at] === statement)) await this.reset();
    for (const statement of statements.slice(this.written.length)) {
      await this.theirs();
      await run(statement);
      this.isTouched = true;
    }
    this.written = statements;
  }

  /** Whether the migration has set the setting, or `code` may. */
  mayChange(name: string, code: string): boolean {
    return [code, ...this.written.map(({ text }) => text)].some((text) => text.toLowerCase().includes(name));
  }

  /** Notes that a statement may have changed settings out of sight. */
  touch(): void {
    this.isTouched = true;
  }

  /** Gives the session the server's defaults, as at the start of a migration. */
  async reset(): Promise<void> {
    const { session } = this;
    this.written = [];
    if (!this.isTouched) return;
    const rows = this.kept ? [] : await session.rows<{ name: string; value: string }>(KEPT);
    this.kept ??= {
      ...Object.fromEntries(rows.map(({ name, value }) => [name, value])),
      ...(this.searchPath !== undefined && { search_path: this.searchPath }),
    };
    const values = { ...this.transaction.freshSettings, ...this.kept };
    await session.run(`RESET SESSION AUTHORIZATION; RESET ALL; SELECT ${setting(values)}`);
    [this.saved, this.isTouched] = [undefined, false];
  }

  async theirs(): Promise<void> {
    if (this.saved) await this.session.run(`SELECT ${setting(this.saved)}`);
    this.saved = undefined;
  }

  async ours(): Promise<void> {
    if (this.saved) return;
    const ours = { role: this.kept?.role ?? "none", ...OURS };
    const values = Object.keys(ours).map((name) => `'${name}', pg_catalog.current_setting('${name}')`);
    const { saved } = await this.session.row<{ saved: Record<string, string> }>(
      `SELECT pg_catalog.json_build_object(${values.join(", ")}) AS saved, ${setting(ours)}`,
    );
    this.saved = saved;
  }

  /** Lets the engine work in the middle of a migration. It takes its own settings. */
  async around<T>(work: () => Promise<T>): Promise<T> {
    const { written } = this;
    this.touch();
    await this.reset();
    await this.transaction.takeSettings();
    const result = await work();
    this.touch();
    await this.reset();
    await this.follow(written, ({ text }) => this.session.run(text));
    return result;
  }

  /** A rollback also takes settings back. */
  async rolledBack<T>(work: () => Promise<T>): Promise<T> {
    const { saved, session } = this;
    await session.run("SAVEPOINT trial");
    const result = await work();
    await session.run("ROLLBACK TO trial; RELEASE trial");
    this.saved = saved;
    return result;
  }

  /** Runs `work`. If it throws what `isExpected`, that is rolled back and there is no result. */
  async unless<T>(work: () => Promise<T>, isExpected: (error: unknown) => boolean): Promise<{ result: T } | undefined> {
    const { saved, session } = this;
    await session.run("SAVEPOINT unless");
    try {
      const result = await work();
      await session.run("RELEASE unless");
      return { result };
    } catch (error) {
      if (!isExpected(error)) throw error;
      await session.run("ROLLBACK TO unless; RELEASE unless");
      this.saved = saved;
      return undefined;
    }
  }

  /** As `attempt`, which rolls back when PostgreSQL refuses. */
  async attempt<T>(work: () => Promise<T>): ReturnType<typeof attempt<T>> {
    const { saved } = this;
    const outcome = await attempt(this.session, work);
    if (outcome.refusal) this.saved = saved;
    return outcome;
  }
}
