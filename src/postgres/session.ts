import { Client, DatabaseError, type ClientConfig, type Connection, type Submittable } from "pg";
import { parse, toClientConfig } from "pg-connection-string";
import { codeOf, messageOf, UserError, withCleanUp } from "../errors";

export const OLDEST_SUPPORTED_VERSION = 14;
const CONNECT_TIMEOUT_MS = 5000;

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
  private constructor(
    private readonly client: Client,
    readonly address: Address,
    /** The server's major version. */
    readonly version: number,
    readonly pid: number,
    /** The quoted name of the role that is connected. */
    readonly role: string,
  ) {}

  static async open(address: Address): Promise<Session> {
    const client = await connect(address);
    try {
      const { rows } = await client.query<{ version: number; pid: number; role: string }>(
        `SELECT pg_catalog.current_setting('server_version_num')::int / 10000 AS version,
                pg_catalog.pg_backend_pid() AS pid, pg_catalog.quote_ident(current_user) AS role`,
      );
      const { version = 0, pid = 0, role = "" } = rows[0] ?? {};
      refuseOldServer(version, address);
      return new Session(client, address, version, pid, role);
    } catch (error) {
      await Promise.allSettled([client.end()]);
      throw error instanceof UserError ? error : connectionProblem(error, address);
    }
  }

  /** A pooler makes up the process id that it tells a client. The server's own connection outlives this one. */
  get isPooled(): boolean {
    return Reflect.get(this.client, "processID") !== this.pid;
  }

  get isLost(): boolean {
    return lost.has(this.client);
  }

  /** Runs one statement and returns its rows. */
  async rows<Row extends object>(sql: string, values: readonly unknown[] = []): Promise<Row[]> {
    // The extended protocol refuses a second statement, whatever text was put into the first.
    const query = { text: sql, values: [...values], queryMode: "extended" };
    return (await this.client.query<Row>(query)).rows;
  }

  /** Runs one statement that always returns a row. */
  async row<Row extends object>(sql: string, values: readonly unknown[] = []): Promise<Row> {
    const [row] = await this.rows<Row>(sql, values);
    if (!row) throw new Error(`No row came back from: ${sql}`);
    return row;
  }

  /** Runs one or more statements. Returns the number of rows that a single statement affected. */
  async run(sql: string): Promise<number> {
    return (await this.client.query(sql)).rowCount ?? 0;
  }

  /** Starts a query that speaks the protocol itself, such as a COPY stream. */
  submit<Query extends Submittable>(query: Query): Query {
    return this.client.query(query);
  }

  /**
   * Writes `bytes` to the server, and gives what comes back to `listener` in place of the driver. When that has seen the
   * server's message that it is ready, it returns that message, and the driver takes over again.
   */
  borrow(bytes: Buffer, listener: (chunk: Buffer) => Buffer | undefined): Promise<void> {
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
  const errors: unknown[] = [];
  for (const way of mode === "prefer" || mode === "allow" ? ways : [config]) {
    const client = new Client(way);
    // A lost connection also fails the running or next query, which is where it is reported.
    client.on("error", () => lost.add(client));
    try {
      await client.connect();
      if (!way.ssl) unencrypted.add(address.url);
      return client;
    } catch (error) {
      await Promise.allSettled([client.end()]);
      errors.push(error);
      if (codeOf(error) !== "28000" && !/SSL|TLS/i.test(`${codeOf(error)} ${messageOf(error)}`)) break;
    }
  }
  throw connectionProblem(
    errors.findLast((error) => !/does not support SSL/.test(messageOf(error))) ?? errors[0],
    address,
  );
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

function connectionProblem(cause: unknown, address: Address): UserError {
  const where = describeAddress(address);
  const code = codeOf(cause);
  const reason = code === "ECONNREFUSED" ? "no server answers there" : messageOf(cause) || code;
  if (code?.startsWith("28") || /password/i.test(messageOf(cause))) {
    const cure = "Check the user and the password in the database URL, PGPASSWORD or .pgpass.";
    return new UserError("password", `${where} refused the login: ${reason}`, { cure, cause });
  }
  const mend =
    code === "3D000"
      ? ({
          cure: 'Create and build it with "lockstep apply", or correct its name in the URL.',
          offer: "build",
        } as const)
      : { cure: "Start the server, or correct the database URL." };
  return new UserError("unreachable", `Cannot connect to ${where}: ${reason}`, { ...mend, cause });
}
