import type { DatabaseError } from "pg";
import { codeOf } from "../../errors";
import type { ScratchFacts } from "../../postgres/scratch-server";
import { isDatabaseError, type Session } from "../../postgres/session";
import type { CallScreen } from "../sql/calls";
import { onlySetsOwner } from "../sql/roles";
import { refusal } from "../sql/screen";
import type { Statement } from "../sql/statement";
import { bodyOf, tagOf } from "../sql/tree";
import { serverWrites, wouldCopyOutside } from "./confine";
import { problemOf, type Failure } from "./failure";
import { keyOf, type Step } from "./steps";

/** A table with its indexes takes about ten locks, and a server's default has room for some thousands. */
export const BATCH_SIZE = 100;
const NEEDS_OWN_TRANSACTIONS = new Set(["25001", "2D000"]);

interface Supervisor {
  /** Asked just before a step would run. */
  readonly holds?: (step: Step) => boolean;
  readonly onHeld?: (step: Step) => void;
  readonly onFailure: (step: Step, failure: Failure) => void;
}

/** Runs steps in the scratch database, many to a transaction where it can. */
export class Runner {
  private inForce: readonly Statement[] | undefined;
  private readonly knownSettings = new Map<string, boolean>();

  constructor(
    private readonly session: Session,
    private readonly facts: ScratchFacts,
    private readonly calls: CallScreen,
    private readonly requireSqlApproval?: () => Promise<void>,
  ) {}

  async run(steps: readonly Step[], { holds = () => false, onHeld, onFailure }: Supervisor): Promise<void> {
    for (const batch of this.batchesOf(steps)) {
      if (batch.length > 1 && !batch.some(holds) && (await this.runTogether(batch))) continue;
      for (const step of batch) {
        if (holds(step)) {
          onHeld?.(step);
          continue;
        }
        const failure = await this.runAlone(step);
        if (failure) onFailure(step, failure);
      }
    }
  }

  /** Returns how many steps ran before the first batch that failed. */
  async runUntilFailure(steps: readonly Step[]): Promise<number> {
    let count = 0;
    for (const batch of this.batchesOf(steps)) {
      if (batch.length > 0 && !(await this.runTogether(batch))) break;
      count += batch.length;
    }
    return count;
  }

  async reset(): Promise<void> {
    this.inForce = undefined;
    await this.session.run("RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL; DISCARD TEMP");
  }

  private *batchesOf(steps: readonly Step[]): Generator<Step[]> {
    const batch: Step[] = [];
    for (const step of steps) {
      const needsTrial = this.needsTrial(step);
      // A setting may name what the model has just created, so it is tried after that has run.
      const hasNewSetting = step.settings.some(({ text }) => !this.knownSettings.has(text));
      if (needsTrial || (hasNewSetting && step.settings !== batch.at(-1)?.settings)) yield batch.splice(0);
      batch.push(step);
      // A new enum label cannot be used until it is committed.
      const mustCommit = tagOf(step.statement.tree) === "AlterEnumStmt";
      if (needsTrial || mustCommit || batch.length === BATCH_SIZE) yield batch.splice(0);
    }
    yield batch;
  }

  private needsTrial({ statement }: Step): boolean {
    return this.facts.isSuperuser && this.calls.buildsSql(statement);
  }

  private async runTogether(batch: readonly Step[]): Promise<boolean> {
    const texts: string[] = [];
    let inForce = this.inForce;
    for (const { statement, settings } of batch) {
      if (settings !== inForce) texts.push(await this.sqlFor(settings));
      inForce = settings;
      texts.push(statement.text);
    }
    const committed = (await this.transact(texts.join("\n;\n"))) === "committed";
    if (committed) this.inForce = inForce;
    return committed;
  }

  private async runAlone(step: Step): Promise<Failure | undefined> {
    const { statement, settings } = step;
    if (settings !== this.inForce) await this.session.run(await this.sqlFor(settings));
    this.inForce = settings;
    if (this.needsTrial(step)) await this.requireSqlApproval?.();
    if (this.needsTrial(step) && (await wouldCopyOutside(this.session, this.facts.user, statement.text))) {
      throw refusal(statement, "A COPY that this statement builds");
    }
    const outcome = await this.transact(statement.text);
    if (outcome === "committed") return undefined;
    if (outcome === "wrote-to-server") throw refusal(statement, "A change to the server's roles or databases");
    const error = NEEDS_OWN_TRANSACTIONS.has(outcome.code ?? "") ? await this.attempt(statement.text) : outcome;
    return error && !this.isHarmless(step, error) ? { statement, error } : undefined;
  }

  private isHarmless(step: Step, { code }: DatabaseError): boolean {
    const { tree } = step.statement;
    // Owners are no differences, and only a member of a role may give it an object.
    if (code === "42501") return onlySetsOwner(tree) || bodyOf(tree, "CommentStmt")?.objtype === "OBJECT_EXTENSION";
    const isProvided = keyOf(step) === "public" || keyOf(step) === this.facts.homeSchema;
    return code === "42P06" && isProvided && !bodyOf(tree, "CreateSchemaStmt")?.schemaElts;
  }

  private async transact(sql: string): Promise<"committed" | "wrote-to-server" | DatabaseError> {
    await this.session.run("BEGIN");
    const before = await serverWrites(this.session);
    const error = await this.attempt(sql);
    if (!error && (await serverWrites(this.session)) === before) return (await this.attempt("COMMIT")) ?? "committed";
    await this.session.run("ROLLBACK");
    return error ?? "wrote-to-server";
  }

  private async attempt(sql: string): Promise<DatabaseError | undefined> {
    try {
      await this.session.run(sql);
      return undefined;
    } catch (error) {
      // Class 57 is the server going down or ending the session, which is not the statement's fault.
      if (isDatabaseError(error) && !codeOf(error)?.startsWith("57P")) return error;
      throw error;
    }
  }

  /** Leaves out the settings that this server does not know, such as those of a newer pg_dump. */
  private async sqlFor(settings: readonly Statement[]): Promise<string> {
    for (const statement of settings.filter(({ text }) => !this.knownSettings.has(text))) {
      await this.session.run("BEGIN");
      const error = await this.attempt(statement.text);
      await this.session.run("ROLLBACK");
      const isSkipped = error?.code === "42704" || error?.code === "42501";
      if (error && !isSkipped) throw problemOf({ statement, error });
      this.knownSettings.set(statement.text, !isSkipped);
    }
    return ["RESET ALL", ...settings.map(({ text }) => text).filter((text) => this.knownSettings.get(text))].join(
      ";\n",
    );
  }
}
