// The transactions of a tool's connections, as savepoints of Lockstep's one.
import type { TransactionStmt } from "libpg-query";
import type { Session } from "../../postgres/session";
import type { Client } from "../../relay/client";
import { errorFrame, frame, type Frame } from "../../relay/wire";

interface Savepoint {
  readonly client: Client;
  /** The client's name for it. Absent: it is the beginning of its transaction. */
  readonly name?: string;
  /** How many statements had written when it was made. */
  readonly writes: number;
  isDone: boolean;
}

export class Transactions {
  private readonly stack: Savepoint[] = [];
  /** The client of each statement that has written. */
  private readonly writers: Client[] = [];

  constructor(
    private readonly session: Session,
    /** Told how many statements that wrote are left after a rollback, and whether another client's were among the rest. */
    private readonly onRollback: (writes: number, isOfOthers: boolean) => Promise<void>,
  ) {}

  /** Commits Lockstep's own transaction and begins another, unless an open one of the tool's has written. */
  async commitIfFree(): Promise<void> {
    if (this.stack.some(({ writes }) => writes < this.writers.length)) return;
    await this.session.run(["COMMIT", "BEGIN", ...this.stack.map((_, at) => `SAVEPOINT relayed_${at}`)].join("; "));
  }

  wrote(client: Client): void {
    this.writers.push(client);
  }

  async control(client: Client, { kind, savepoint_name: name }: TransactionStmt): Promise<Frame> {
    const word = kind?.replace("TRANS_STMT_", "") ?? "";
    const isEnd = word === "COMMIT" || word === "ROLLBACK";
    if (word === "BEGIN" || word === "START" || word === "SAVEPOINT") {
      if (word === "SAVEPOINT" || client.status === "I") await this.push(client, name);
      client.status = "T";
      return frame("C", name ? word : "BEGIN");
    }
    const own = this.stack.findLast((each) => each.client === client && each.name === name && !each.isDone);
    if (!own) return isEnd ? frame("C", word) : errorFrame("3B001", `savepoint "${name}" does not exist`);
    const isBack = word.startsWith("ROLLBACK") || client.status === "E";
    const at = this.stack.indexOf(own);
    for (const each of this.stack.slice(word === "ROLLBACK_TO" ? at + 1 : at)) each.isDone ||= each.client === client;
    if (isBack && this.writers.length > own.writes) await this.rollBackTo(at, own);
    while (this.stack.at(-1)?.isDone) {
      this.stack.pop();
      await this.session.run(`RELEASE relayed_${this.stack.length}`);
    }
    client.status = isEnd ? "I" : "T";
    return frame("C", isBack ? "ROLLBACK" : word);
  }

  private async push(client: Client, name: string | undefined, writes = this.writers.length): Promise<void> {
    await this.session.run(`SAVEPOINT relayed_${this.stack.length}`);
    this.stack.push({ client, name, writes, isDone: false });
  }

  private async rollBackTo(at: number, { client, writes }: Savepoint): Promise<void> {
    await this.session.run(`ROLLBACK TO relayed_${at}`);
    const undone = this.writers.splice(writes);
    for (const other of this.stack.splice(at + 1)) if (!other.isDone) await this.push(other.client, other.name);
    await this.onRollback(
      writes,
      undone.some((writer) => writer !== client),
    );
  }
}
