// What a superuser's sync has made belongs to the role that owns the database, so that this role is not locked out.
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import type { ObjectIndex } from "../schema/object-index";
import { Store } from "../store/store";
import type { Reading } from "./live-schema";

/** The kinds that have an owner, and the word that ALTER knows each by. */
const OWNED: Readonly<Record<string, string>> = {
  ...{ schema: "SCHEMA", table: "TABLE", view: "VIEW", "materialized-view": "MATERIALIZED VIEW", sequence: "SEQUENCE" },
  ...{ enum: "TYPE", composite: "TYPE", range: "TYPE", domain: "DOMAIN", function: "ROUTINE", procedure: "ROUTINE" },
};

const OWNER = `SELECT datdba::regrole::text AS owner,
    EXISTS (SELECT FROM pg_class WHERE relowner = datdba AND relkind IN ('r', 'p') AND oid >= 16384) AS "ownsTables"
  FROM pg_database JOIN pg_roles r ON r.oid = datdba
  WHERE datname = current_database() AND NOT rolsuper AND current_setting('is_superuser')::boolean`;

interface Changed {
  readonly session: Session;
  readonly live: ObjectIndex;
  read(): Promise<Reading>;
  adopt(reading: Reading): void;
}

export async function handOver(transaction: Changed, start: ObjectIndex): Promise<void> {
  const { session, live } = transaction;
  const [found] = await session.rows<{ owner: string; ownsTables: boolean }>(OWNER);
  if (!found) return;
  await session.run(`ALTER LARGE OBJECT ${Store.of(session).draft.pointer} OWNER TO ${found.owner}`);
  const made = live.all.filter(
    ({ id, kind, owner }) =>
      found.ownsTables && !start.has(id) && OWNED[kind] && (owner ?? session.role) === session.role,
  );
  // A sequence that a column owns goes with its table, and cannot go alone.
  for (const { kind, name } of made)
    await attempt(session, () => session.run(`ALTER ${OWNED[kind]} ${name} OWNER TO ${found.owner}`));
  if (made.length > 0) transaction.adopt(await transaction.read());
}
