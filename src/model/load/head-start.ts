import { setImmediate } from "node:timers/promises";
import { settingOf } from "../sql/screen";
import type { Statement } from "../sql/statement";
import { bodyOf, tagOf } from "../sql/tree";
import { BATCH_SIZE, type Runner } from "./runner";
import { stepsOf } from "./steps";

/** Statements that make one step each, whatever comes after them, and run none of the model's code. */
const DEFINITION = /^(Create(?!TableAs)\w*|Alter\w+|Index|View|Comment|Define|CompositeType|Rule|Grant)Stmt$/;

/**
 * Keeps the server busy while a script is still being parsed, by running the definitions that it begins with. At the
 * first statement of another kind, or the first failure, it leaves the rest to the ordinary load.
 */
export class HeadStart {
  private readonly settings: Statement[] = [];
  private pending: Statement[] = [];
  private isTaking = true;
  private isRunning = true;
  private stepsRun = 0;
  private queue = Promise.resolve();

  constructor(private readonly runner: Runner) {}

  async take(statement: Statement): Promise<void> {
    const { tree } = statement;
    const isDefinition = DEFINITION.test(tagOf(tree)) && bodyOf(tree, "CreateStmt")?.oncommit !== "ONCOMMIT_DROP";
    this.isTaking &&= isDefinition || settingOf(tree) !== undefined;
    if (this.isTaking && this.pending.push(statement) === BATCH_SIZE) this.send();
    // Parsing never waits by itself, and the connection has to be served.
    if (this.isRunning) await setImmediate();
  }

  /** Waits for what was sent. Returns how many of the script's first steps have run. */
  async finish(): Promise<number> {
    await this.queue;
    return this.stepsRun;
  }

  private send(): void {
    const steps = stepsOf([...this.settings, ...this.pending]);
    this.settings.push(...this.pending.filter(({ tree }) => settingOf(tree)));
    this.pending = [];
    this.queue = this.queue.then(async () => {
      const count = this.isRunning ? await this.runner.runUntilFailure(steps) : 0;
      this.stepsRun += count;
      this.isRunning &&= count === steps.length;
    });
    // `finish` reports a failure. It is not reached if the parser throws, whose error then comes first.
    this.queue.catch(() => undefined);
  }
}
