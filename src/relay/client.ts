// One connection of a tool. It answers what concerns only the protocol, and makes a request of each statement.
import type { Socket } from "node:net";
import { UserError } from "../errors";
import { bytesOf, errorFrame, Fields, frame, Frames, ProtocolError, type Frame } from "./wire";

const VERSION_3 = 3;
const SSL_REQUEST = 80877103;
const GSS_REQUEST = 80877104;
const COPY_IN = /^copy\b[^;]*\bfrom\s+stdin\b/i;
const STATEMENT = Buffer.from("S");
const PORTAL = Buffer.from("P");

export interface Request {
  readonly client: Client;
  /** One statement. That of a COPY is followed by its rows, as in a script. */
  readonly sql: string;
  /** The values of `$1` and so on. One that is not text is undefined. */
  readonly values: readonly (string | null | undefined)[];
  /** The client asks only what the statement takes and gives. */
  readonly isDescription: boolean;
  /** The messages that ask a server the same of `sql`. */
  messages(sql: string): Frame[];
  answer(reply: readonly Frame[]): void;
}

export interface Host {
  /** Sent to each client, as a server's own are. */
  readonly parameters: Readonly<Record<string, string>>;
  /** Why the client may not come in, if it may not. */
  refusal(password: string, database: string): string | undefined;
  split(sql: string): string[];
  ask(request: Request): void;
}

interface Prepared {
  readonly sql: string;
  readonly types: Buffer;
}

interface Portal extends Prepared {
  readonly binding: Buffer;
  reply?: Frame[];
}

export class Client {
  /** Idle, in a transaction, or in one that has failed. */
  status: "I" | "T" | "E" = "I";
  startup: Readonly<Record<string, string>> = {};
  private readonly frames = new Frames();
  private readonly chunks: AsyncIterator<Buffer>;
  private readonly prepared = new Map<string, Prepared>();
  private readonly portals = new Map<string, Portal>();
  /** After an error, all up to the next Sync is passed over. */
  private isSkipping = false;

  constructor(
    private readonly socket: Socket,
    private readonly host: Host,
  ) {
    this.chunks = socket.iterator({ destroyOnReturn: false });
  }

  /** Resolves when the client has left. One that breaks the protocol is told so, and shut out. */
  async serve(): Promise<void> {
    try {
      if (!(await this.admit())) return;
      for (let message = await this.read(); message && message.type !== "X"; message = await this.read())
        if (!this.isSkipping || message.type === "S") await this.handle(message.type, new Fields(message.body));
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.write([errorFrame("08P01", `Lockstep's relay got ${error.message}.`, "FATAL")]);
    } finally {
      this.socket.end();
    }
  }

  private async admit(): Promise<boolean> {
    const message = await this.read({ isStartup: true });
    if (!message) return false;
    const fields = new Fields(message.body);
    const code = fields.int32();
    if (code === SSL_REQUEST || code === GSS_REQUEST) {
      this.socket.write("N");
      return this.admit();
    }
    if (code >> 16 !== VERSION_3) return false;
    const pairs: [string, string][] = [];
    for (let name = fields.text(); name; name = fields.text()) pairs.push([name, fields.text()]);
    this.startup = Object.fromEntries(pairs);
    // The password travels on the loopback interface only, and serves once.
    this.write([...(code & 0xffff ? [frame("v", VERSION_3 << 16, 0)] : []), frame("R", 3)]);
    const answer = await this.read({ isSmall: true });
    if (answer?.type !== "p") return false;
    const refusal = this.host.refusal(new Fields(answer.body).text(), this.startup.database ?? this.startup.user ?? "");
    const parameters = Object.entries(this.host.parameters).map(([name, value]) => frame("S", name, value));
    this.write(
      refusal
        ? [errorFrame("28000", refusal, "FATAL")]
        : [frame("R", 0), ...parameters, frame("K", 0, 0), this.ready()],
    );
    return !refusal;
  }

  private async handle(type: string, fields: Fields): Promise<void> {
    switch (type) {
      case "Q":
        await this.query(fields.text());
        return this.write([this.ready()]);
      case "P":
        this.prepared.set(fields.text(), { sql: fields.text(), types: fields.rest() });
        return this.write([frame("1")]);
      case "B": {
        const portal = fields.text();
        const name = fields.text();
        const prepared = this.prepared.get(name);
        if (prepared) this.portals.set(portal, { ...prepared, binding: fields.rest() });
        return this.respond([prepared ? frame("2") : unknown("prepared statement", name)]);
      }
      case "D":
        return this.respond(await this.describe(fields.bytes(1), fields.text()));
      case "E":
        return this.respond(await this.execute(fields.text(), fields.int32()));
      case "C":
        (fields.bytes(1).equals(STATEMENT) ? this.prepared : this.portals).delete(fields.text());
        return this.write([frame("3")]);
      case "S":
        this.isSkipping = false;
        return this.write([this.ready()]);
      case "H":
        return;
      default:
        throw new ProtocolError(`a message of the type ${JSON.stringify(type)}`);
    }
  }

  private async query(text: string): Promise<void> {
    let statements: string[];
    try {
      statements = this.host.split(text);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      return this.write([errorFrame("42601", error.message)]);
    }
    if (statements.length === 0) this.write([frame("I")]);
    for (const statement of statements) {
      const sql = COPY_IN.test(statement) ? await this.withRows(statement) : statement;
      const reply = sql
        ? await this.ask({ sql, messages: (own) => [frame("Q", own)] })
        : [errorFrame("57014", "COPY from stdin failed")];
      this.write(reply);
      if (reply.some(isError)) return;
    }
  }

  private async withRows(copy: string): Promise<string | undefined> {
    this.write([frame("G", Buffer.alloc(3))]);
    const rows: Buffer[] = [];
    let message = await this.read();
    for (; message && "dHS".includes(message.type); message = await this.read()) rows.push(message.body);
    const text = Buffer.concat(rows).toString();
    return message?.type === "c" ? `${copy};\n${text.replace(/^\\\.\s*$/m, "")}\\.\n` : undefined;
  }

  private async describe(kind: Buffer, name: string): Promise<Frame[]> {
    const prepared = kind.equals(STATEMENT) ? this.prepared.get(name) : undefined;
    // A portal is described just before it runs, so both are one request.
    const reply = prepared
      ? await this.ask({
          ...{ sql: prepared.sql, isDescription: true },
          messages: (sql) => [frame("P", "", sql, prepared.types), frame("D", STATEMENT, ""), frame("S")],
        })
      : await this.replyOf(kind.equals(PORTAL) ? this.portals.get(name) : undefined, name);
    const own = reply.filter(({ type }) => "tTnE".includes(type));
    if (own.some(isError)) return own.filter(isError);
    return own.length > 0 ? own : [...(prepared ? [frame("t", Buffer.alloc(2))] : []), frame("n")];
  }

  private async execute(name: string, mostRows: number): Promise<Frame[]> {
    const portal = this.portals.get(name);
    const reply = (await this.replyOf(portal, name)).filter(({ type }) => !"12Tn".includes(type));
    const rows = reply.filter(({ type }) => type === "D");
    const isSuspended = mostRows > 0 && rows.length > mostRows;
    const sent = new Set(isSuspended ? rows.slice(0, mostRows) : rows);
    if (portal) portal.reply = portal.reply?.filter((each) => !sent.has(each));
    return isSuspended ? [...sent, frame("s")] : reply;
  }

  private async replyOf(portal: Portal | undefined, name: string): Promise<Frame[]> {
    if (!portal) return [unknown("portal", name)];
    const { sql, types, binding } = portal;
    const run = [frame("B", "", "", binding), frame("D", PORTAL, ""), frame("E", "", 0), frame("S")];
    const messages = (own: string): Frame[] => [frame("P", "", own, types), ...run];
    return (portal.reply ??= await this.ask({ sql, values: valuesIn(binding), messages }));
  }

  private ask(request: Pick<Request, "sql" | "messages"> & Partial<Request>): Promise<Frame[]> {
    return new Promise((resolve) =>
      this.host.ask({
        ...{ client: this, values: [], isDescription: false, ...request },
        // The relay's own settings and transaction are not the client's business.
        answer: (reply) => resolve(reply.filter(({ type }) => !"SZA".includes(type))),
      }),
    );
  }

  private async read(options?: Parameters<Frames["next"]>[0]): Promise<Frame | undefined> {
    for (;;) {
      const message = this.frames.next(options);
      if (message) return message;
      // A connection that breaks is a client that has left.
      const [chunk] = await Promise.allSettled([this.chunks.next()]);
      if (chunk.status === "rejected" || chunk.value.done) return undefined;
      this.frames.push(chunk.value.value);
    }
  }

  private respond(frames: readonly Frame[]): void {
    this.isSkipping = frames.some(isError);
    this.write(frames);
  }

  private write(frames: readonly Frame[]): void {
    if (this.socket.writable) this.socket.write(bytesOf(frames));
  }

  private ready(): Frame {
    return frame("Z", Buffer.from(this.status));
  }
}

export const isError = ({ type }: Frame): boolean => type === "E";

const unknown = (what: string, name: string): Frame => errorFrame("26000", `${what} "${name}" does not exist`);

function valuesIn(binding: Buffer): Request["values"] {
  const fields = new Fields(binding);
  const formats = Array.from({ length: fields.int16() }, () => fields.int16());
  return Array.from({ length: fields.int16() }, (_, at) => {
    const length = fields.int32();
    const value = length === -1 ? null : fields.bytes(length);
    return value && ((formats[at] ?? formats[0]) ? undefined : value.toString());
  });
}
