import { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { Client, DatabaseError, type ClientConfig, type Connection, type Submittable } from "pg";
import { parse, toClientConfig } from "pg-connection-string";
import { inTerminal } from "../audience";
import { codeOf, messageOf, UserError, withCleanUp } from "../errors";

export const OLDEST_SUPPORTED_VERSION = 14;
const CONNECT_TIMEOUT_MS = 5000;
const CONNECTION_FAILURE = "08006";
/** How PostgreSQL and PgBouncer refuse a connection for having TLS, or for lacking it. */
const MAY_BE_ABOUT_TLS = ["28000", "08P01"];
const ASKS_FOR_PASSWORD = ["authenticationSASL", "authenticationMD5Password", "authenticationCleartextPassword"];

/** A database to connect to. `database` overrides the name in the URL. */
export interface Address {
  readonly url: string;
  readonly database?: string;
}

const lost = new WeakSet<Client>();
/** The URLs whose server has turned TLS down, so that it is asked once. */
const unencrypted = new Set<string>();

/** One connection. */
export class Session {
  private sent = 0;

  private constructor(
    private readonly client: Client,
    readonly address: Address,
    /** The server's major version. */
    readonly version: number,
    readonly pid: number,
    /** The quoted name of the role that is connected. */
    readonly role: string,
    /** The database's. */
    readonly encoding: string,
  ) {}

  static async open(address: Address): Promise<Session> {
    const client = await connect(address);
    try {
      const { rows } = await client.query<{ version: number; pid: number; role: string; encoding: string }>(
        `SELECT pg_catalog.current_setting('server_version_num')::int / 10000 AS version,
                pg_catalog.pg_backend_pid() AS pid, pg_catalog.quote_ident(current_user) AS role,
                pg_catalog.getdatabaseencoding() AS encoding`,
      );
      const { version = 0, pid = 0, role = "", encoding = "" } = rows[0] ?? {};
      refuseOldServer(version, address);
      return new Session(client, address, version, pid, role, encoding);
    } catch (error) {
      await Promise.allSettled([client.end()]);
      throw error instanceof UserError ? error : connectionProblem({ error }, address);
    }
  }

  /** A pooler makes up the process id that it tells a client. The server's own connection outlives this one. */
  get isPooled(): boolean {
    return Reflect.get(this.client, "processID") !== this.pid;
  }

  get isLost(): boolean {
    return lost.has(this.client);
  }

  /** How many requests it has sent. While that stays the same, it has changed nothing. */
  get requests(): number {
    return this.sent;
  }

  /** Runs one statement and returns its rows. */
  async rows<Row extends object>(sql: string, values: readonly unknown[] = []): Promise<Row[]> {
    // The extended protocol refuses a second statement, whatever text was put into the first.
    const query = { text: sql, values: [...values], queryMode: "extended" };
    return (await this.answer(this.client.query<Row>(query))).rows;
  }

  /** Runs one statement that always returns a row. */
  async row<Row extends object>(sql: string, values: readonly unknown[] = []): Promise<Row> {
    const [row] = await this.rows<Row>(sql, values);
    if (!row) throw new Error(`No row came back from: ${sql}`);
    return row;
  }

  /** Runs one or more statements. Returns the number of rows that a single statement affected. */
  async run(sql: string): Promise<number> {
    return (await this.answer(this.client.query(sql))).rowCount ?? 0;
  }

  /** Runs several statements in one request, and returns the rows of the last. */
  async lastRows<Row extends object>(sql: string): Promise<Row[]> {
    // For several, the driver gives a list of results, whatever its types say.
    return [await this.answer(this.client.query<Row>(sql))].flat().at(-1)?.rows ?? [];
  }

  /** The driver's own errors on a lost connection have no code. They get PostgreSQL's for it. */
  private async answer<T>(query: Promise<T>): Promise<T> {
    this.sent++;
    try {
      return await query;
    } catch (error) {
      if (this.isLost && error instanceof Error && !codeOf(error)) Object.assign(error, { code: CONNECTION_FAILURE });
      throw error;
    }
  }

  /** Starts a query that speaks the protocol itself, such as a COPY stream. */
  submit<Query extends Submittable>(query: Query): Query {
    this.sent++;
    return this.client.query(query);
  }

  /**
   * Writes `bytes` to the server, and gives what comes back to `listener` in place of the driver. When that has seen the
   * server's message that it is ready, it returns that message, and the driver takes over again.
   */
  borrow(bytes: Buffer, listener: (chunk: Buffer) => Buffer | undefined): Promise<void> {
    this.sent++;
    return new Promise((resolve, reject) => {
      const submit = ({ stream }: Connection): void => {
        const drivers = stream.listeners("data");
        const own = (chunk: Buffer): void => {
          const ready = listener(chunk);
          if (!ready) return;
          stream.off("data", own);
          for (const driver of drivers) Reflect.apply(stream.on, stream, ["data", driver]);
          stream.emit("data", ready);
        };
        stream.removeAllListeners("data").on("data", own).write(bytes);
      };
      this.client.query({ submit, handleReadyForQuery: () => resolve(), handleError: reject });
    });
  }

  close(): Promise<void> {
    return this.client.end();
  }
}

export async function withSession<T>(address: Address, work: (session: Session) => Promise<T>): Promise<T> {
  const session = await Session.open(address);
  return withCleanUp(
    () => work(session),
    () => session.close(),
  );
}

/** Host, port and name, safe to show. */
export function describeAddress(address: Address): string {
  const { host, port, database } = new Client(configOf(address));
  return `${host}:${port}/${database ?? ""}`;
}

export function isDatabaseError(error: unknown): error is DatabaseError {
  return error instanceof DatabaseError;
}

export function isConnectionLoss(error: unknown, session?: Session): boolean {
  return session?.isLost || /^(08|57P0|ECONNRESET|EPIPE)/.test(codeOf(error) ?? "");
}

interface FailedConnection {
  readonly error: unknown;
  /** Where it failed, if in one of these steps. The driver gives most of their errors no code. */
  readonly step?: "asking for TLS" | "handshake" | "password";
}

/** As psql does, it tries TLS and then does without, unless the URL asks for one of the two. */
async function connect(address: Address): Promise<Client> {
  const config = configOf(address);
  const mode = new URL(address.url).searchParams.get("sslmode") ?? (config.ssl === undefined ? "prefer" : undefined);
  const encrypted = { ...config, ssl: config.ssl || { rejectUnauthorized: false } };
  const either = config.host?.startsWith("/") ? [] : [encrypted];
  const ways = [
    ...(unencrypted.has(address.url) ? [] : either),
    { ...config, ssl: false },
    ...(unencrypted.has(address.url) ? either : []),
  ];
  const failures: FailedConnection[] = [];
  for (const way of mode === "prefer" || mode === "allow" ? ways : [config]) {
    const outcome = await tryToConnect(way);
    if (outcome instanceof Client) {
      if (!way.ssl) unencrypted.add(address.url);
      return outcome;
    }
    failures.push(outcome);
    const { error, step } = outcome;
    if (step === "password" || (!step && !MAY_BE_ABOUT_TLS.includes(codeOf(error) ?? ""))) break;
  }
  // That a server has no TLS is seldom the reason.
  const telling = failures.findLast(({ step }) => step !== "asking for TLS");
  throw connectionProblem(telling ?? { error: failures[0]?.error }, address);
}

async function tryToConnect(config: ClientConfig): Promise<Client | FailedConnection> {
  const client = new Client(config);
  // A lost connection also fails the running or next query, which is where it is reported.
  client.on("error", () => lost.add(client));
  let awaitsPassword = false;
  for (const request of ASKS_FOR_PASSWORD) client.connection.once(request, () => (awaitsPassword = true));
  client.connection.once("authenticationOk", () => (awaitsPassword = false));
  try {
    await client.connect();
    return client;
  } catch (error) {
    const { stream } = client.connection;
    const hasAnswered = stream instanceof Socket && stream.bytesRead > 0;
    await Promise.allSettled([client.end()]);
    if (awaitsPassword && (isDatabaseError(error) || !client.password)) return { error, step: "password" };
    if (!config.ssl || isDatabaseError(error)) return { error };
    if (stream instanceof TLSSocket) return { error, step: "handshake" };
    return hasAnswered ? { error, step: "asking for TLS" } : { error };
  }
}

function configOf({ url, database }: Address): ClientConfig {
  // node-postgres has its own word for what libpq calls `require`.
  const parsed = toClientConfig(parse(url.replace(/([?&]sslmode=)no-verify\b/, "$1require"), { useLibpqCompat: true }));
  return {
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    ...parsed,
    database: database ?? parsed.database,
    application_name: "lockstep",
  };
}

function refuseOldServer(version: number, address: Address): void {
  if (version >= OLDEST_SUPPORTED_VERSION) return;
  throw new UserError("unsupported-server", `${describeAddress(address)} runs PostgreSQL ${version}.`, {
    cure: `Lockstep needs PostgreSQL ${OLDEST_SUPPORTED_VERSION} or newer. Upgrade the server.`,
  });
}

function connectionProblem({ error: cause, step }: FailedConnection, address: Address): UserError {
  const where = describeAddress(address);
  const code = codeOf(cause);
  const reason = code === "ECONNREFUSED" ? "no server answers there" : messageOf(cause) || code;
  if (code?.startsWith("28") || step === "password") {
    const cure = "Check the user and the password in the database URL, PGPASSWORD or .pgpass.";
    return new UserError("password", `${where} refused the login: ${reason}`, { cure, cause });
  }
  const advice =
    code === "3D000"
      ? ({
          cure: `Create and build it${inTerminal(' with "lockstep apply"')}, or correct its name in the URL.`,
          offer: "build",
        } as const)
      : { cure: "Start the server, or correct the database URL." };
  return new UserError("unreachable", `Cannot connect to ${where}: ${reason}`, { ...advice, cause });
}
