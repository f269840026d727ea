// Several COPY TO in one request, so that the server reads the next table while this process stores the last.
import { Readable } from "node:stream";
import type { Connection, Submittable } from "pg";
import { batchesOf } from "./batches";
import { literal } from "./quote";
import type { Session } from "./session";

/** Whole lines of COPY's text. */
export interface Lines {
  readonly text: Buffer;
  readonly rows: number;
}

/** What follows the lines of each query. */
const END = Symbol("end");
type Part = Lines | typeof END;

/** With more than these unread, the server has to wait. */
const WAITING_PARTS = 4;

/**
 * For each query, its rows in blocks of at most `bytes`, or of one longer row. Read them to their end before asking for the
 * next query's. The session is for nothing else meanwhile.
 */
export async function* copyOutEach(
  session: Session,
  queries: readonly string[],
  bytes: number,
): AsyncGenerator<AsyncGenerator<Lines>> {
  const statements = queries.map((query) => `COPY (${query}) TO STDOUT (ENCODING ${literal(session.encoding)})`);
  for (const batch of batchesOf(statements)) {
    const series = session.submit(new Series(batch.join(";"), bytes));
    const parts: AsyncIterator<Part> = series[Symbol.asyncIterator]();
    try {
      for (let left = batch.length; left > 0; left--) yield untilEnd(parts);
      await parts.next();
    } finally {
      series.destroy();
    }
  }
}

async function* untilEnd(parts: AsyncIterator<Part>): AsyncGenerator<Lines> {
  for (;;) {
    const part = await parts.next();
    if (part.done) throw new Error("The server's answer has ended before its last COPY.");
    if (part.value === END) return;
    yield part.value;
  }
}

/** The driver calls the `handle` methods with the server's messages. */
class Series extends Readable implements Submittable {
  /** Present while the request runs. */
  private socket?: Readable;
  private room = Buffer.alloc(0);
  private used = 0;
  private rows = 0;

  constructor(
    private readonly sql: string,
    private readonly blockBytes: number,
  ) {
    super({ objectMode: true, highWaterMark: WAITING_PARTS });
    // An error that comes before the first read is thrown by that.
    this.on("error", () => {});
  }

  submit(connection: Connection): void {
    this.socket = connection.stream;
    connection.query(this.sql);
  }

  /** One row. The driver uses its bytes again. */
  handleCopyData({ chunk }: { readonly chunk: Buffer }): void {
    if (this.destroyed) return;
    if (this.used + chunk.length > this.room.length) {
      this.passLines();
      this.room = Buffer.allocUnsafe(Math.max(this.blockBytes, chunk.length));
    }
    this.room.set(chunk, this.used);
    this.used += chunk.length;
    this.rows++;
  }

  handleCommandComplete(): void {
    this.passLines();
    this.pass(END);
  }

  handleReadyForQuery(): void {
    this.push(null);
    this.releaseSocket();
  }

  handleError(error: Error): void {
    this.destroy(error);
  }

  override _read(): void {
    this.socket?.resume();
  }

  /** The connection is of no use until the server has sent the rest. */
  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.releaseSocket();
    done(error);
  }

  private passLines(): void {
    if (this.rows === 0) return;
    const lines = { text: this.room.subarray(0, this.used), rows: this.rows };
    this.room = this.room.subarray(this.used);
    this.used = 0;
    this.rows = 0;
    this.pass(lines);
  }

  private pass(part: Part): void {
    if (!this.destroyed && !this.push(part)) this.socket?.pause();
  }

  private releaseSocket(): void {
    this.socket?.resume();
    this.socket = undefined;
  }
}
