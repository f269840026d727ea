// A listener that a migration tool takes for its database. It lives for one run, on the loopback interface.
import { randomBytes, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { createServer, type Server, type Socket } from "node:net";
import type { Session } from "../postgres/session";
import { Client, type Host, type Request } from "./client";

/** No server has this database, so a tool that takes only the name from Lockstep gets nowhere. */
const NAME = "lockstep_relay";

const PARAMETERS = `SELECT session_user AS "user",
  (SELECT pg_catalog.json_object_agg(name, pg_catalog.current_setting(name)) FROM pg_catalog.unnest(
    '{server_version, server_encoding, integer_datetimes, standard_conforming_strings, is_superuser}'::text[]) name)::jsonb
  || (SELECT pg_catalog.jsonb_object_agg(name, reset_val) FROM pg_catalog.pg_settings
      WHERE name IN ('DateStyle', 'IntervalStyle', 'TimeZone')) || '{"client_encoding": "UTF8"}' AS parameters`;

/** A client has left. It may have had a transaction open. */
export interface Departure {
  readonly left: Client;
}

export class Relay implements Host {
  isClosed = false;
  private readonly password = randomBytes(24).toString("hex");
  private readonly server: Server = createServer({ noDelay: true }, (socket) => this.accept(socket));
  private readonly sockets = new Set<Socket>();
  private readonly queue: (Request | Departure)[] = [];
  private wake = (): void => undefined;
  private failure: unknown;
  /** The name that the tool's settings give the database. */
  private name: string | undefined;

  private constructor(
    readonly parameters: Host["parameters"],
    private readonly user: string,
    private readonly names: readonly string[],
    readonly split: Host["split"],
  ) {}

  /** `live` is the name of the project's database, which `session` may only stand in for. */
  static async open(session: Session, live: string, split: Host["split"]): Promise<Relay> {
    const { parameters, user } = await session.row<{ parameters: Host["parameters"]; user: string }>(PARAMETERS);
    const relay = new Relay(parameters, user, [NAME, live], split);
    await once(relay.server.listen(0, "127.0.0.1"), "listening");
    return relay;
  }

  get address(): { url: string; database: string } {
    const address = this.server.address();
    const port = typeof address === "object" ? address?.port : undefined;
    return {
      url: `postgresql://${encodeURIComponent(this.user)}:${this.password}@127.0.0.1:${port}/${NAME}`,
      database: NAME,
    };
  }

  /** What comes next from any client. Undefined once the relay is closed. */
  async next(): Promise<Request | Departure | undefined> {
    return (await this.peek()) && this.queue.shift();
  }

  /** As `next`, but it stays. */
  async peek(): Promise<Request | Departure | undefined> {
    while (this.queue.length === 0 && !this.isClosed) await new Promise<void>((resolve) => (this.wake = resolve));
    if (this.failure) throw this.failure;
    return this.isClosed ? undefined : this.queue[0];
  }

  close(): void {
    this.isClosed = true;
    this.server.close();
    for (const socket of this.sockets) socket.destroy();
    this.wake();
  }

  refusal(password: string, database: string): string | undefined {
    const given = Buffer.from(password);
    const own = Buffer.from(this.password);
    if (given.length !== own.length || !timingSafeEqual(given, own))
      return "The password for Lockstep's relay is wrong.";
    // The settings may give the database another name than --url does. They give it only one.
    this.name ??= database;
    if (database === this.name || [database, this.name].every((name) => this.names.includes(name))) return undefined;
    return `Lockstep runs migrations on one database, and keeps them away from ${database}.`;
  }

  ask(item: Request | Departure): void {
    this.queue.push(item);
    this.wake();
  }

  private accept(socket: Socket): void {
    this.sockets.add(socket);
    // The next read or write finds out.
    socket.on("error", () => undefined).on("close", () => this.sockets.delete(socket));
    const client = new Client(socket, this);
    client.serve().then(
      () => this.ask({ left: client }),
      (error: unknown) => {
        this.failure = error;
        this.close();
      },
    );
  }
}
