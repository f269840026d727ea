import { randomBytes } from "node:crypto";
import { codeOf, messageOf, UserError } from "../errors";
import { ident, literal } from "./quote";
import type { ScratchServer } from "./scratch-server";
import { describeAddress, isDatabaseError, Session, withSession, type Address } from "./session";

export const SCRATCH_PREFIX = "lockstep_scratch_";
/** The mark is a connection limit, because CREATE DATABASE itself sets it: no crash leaves a database unmarked. */
const MARK = 1_819_239_275;

/** Advisory locks belong to one database, but pg_locks shows those of all. The name's digits are the lock's key. */
const LEFTOVERS = `
  SELECT datname AS name FROM pg_catalog.pg_database
  WHERE datname ~ '^${SCRATCH_PREFIX}[0-9a-f]{16}$' AND datconnlimit = ${MARK} AND datname <> $1
    AND pg_catalog.pg_has_role(datdba, 'USAGE')
    AND NOT EXISTS (
      SELECT FROM pg_catalog.pg_locks WHERE locktype = 'advisory' AND datname =
        '${SCRATCH_PREFIX}' || lpad(to_hex(classid::bigint), 8, '0') || lpad(to_hex(objid::bigint), 8, '0'))`;

/** Without the last, the server plans a parallel build for every index of an empty table. */
const HASTE = { synchronous_commit: "off", statement_timeout: "0", jit: "off", max_parallel_maintenance_workers: "0" };

export interface Scratch {
  readonly session: Session;
  readonly address: Required<Address>;
}

const cleanUps = new Set<Promise<unknown>>();

/**
 * Runs `work` in a new, empty database that is like the live one. The result does not wait for the database to be
 * dropped, though the process does. An abort of `signal` ends the work at once and throws the signal's reason.
 */
export async function withScratch<T>(
  server: ScratchServer,
  work: (scratch: Scratch) => Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  const name = newName();
  const address = { url: server.address.url, database: name };
  const keeper = await Session.open(server.address);
  const created = create(keeper, server, name);
  const worked = created.then(() =>
    withSession(address, async (session) => {
      await refuseOtherDatabase(session, address.database);
      // A pooled connection to this database goes with it, where one to the live database would keep the lock.
      if (keeper.isPooled) await session.run(lockFor(name));
      signal?.throwIfAborted();
      return work({ session, address });
    }),
  );
  try {
    return await untilAborted(worked, signal);
  } finally {
    // What cannot be dropped now is a leftover, which a later run clears.
    const cleanUp = Promise.allSettled([created])
      .then(() => dropWithLeftovers(keeper, address.database, server.liveDatabase))
      .then(() => Promise.allSettled([keeper.close(), worked]))
      .finally(() => cleanUps.delete(cleanUp));
    cleanUps.add(cleanUp);
  }
}

/**
 * Creates a database with those clauses, and gives `work` its name and the statement that ends its time as a scratch
 * database, for use beside a rename. Until then it is dropped as any other is, also after a crash.
 */
export async function withDraft<T>(
  keeper: Session,
  clauses: string,
  work: (draft: { name: string; hold: string; unmark: string }) => Promise<T>,
): Promise<T> {
  const name = newName();
  await createMarked(keeper, name, clauses);
  try {
    return await work({ name, hold: lockFor(name), unmark: `ALTER DATABASE ${name} CONNECTION LIMIT -1` });
  } catch (error) {
    await tryToDrop(keeper, name);
    throw error;
  }
}

/** Resolves when this process has dropped the scratch databases that it is done with. */
export async function scratchDropped(): Promise<void> {
  await Promise.all(cleanUps);
}

const newName = (): string => SCRATCH_PREFIX + randomBytes(8).toString("hex");
const lockFor = (name: string): string =>
  `SELECT pg_catalog.pg_advisory_lock(x'${name.slice(SCRATCH_PREFIX.length)}'::bigint)`;

/** The lock comes first, so that no other process takes the database for a leftover. */
async function createMarked(keeper: Session, name: string, clauses: string): Promise<void> {
  if (!keeper.isPooled) await keeper.run(lockFor(name));
  await keeper.run(`CREATE DATABASE ${name} ${clauses} CONNECTION LIMIT ${MARK}`);
}

async function tryToDrop(keeper: Session, name: string): Promise<void> {
  await Promise.allSettled([keeper.run(`DROP DATABASE IF EXISTS ${ident(name)} WITH (FORCE)`)]);
}

async function create(keeper: Session, { facts, address }: ScratchServer, name: string): Promise<void> {
  const settings = { ...facts.settings, ...HASTE };
  try {
    if (!keeper.isPooled)
      await keeper.run(`
        SET search_path = pg_catalog; SET default_transaction_read_only = off; SET synchronous_commit = off;
        SET statement_timeout = 0; SET idle_session_timeout = 0`);
    await createMarked(keeper, name, `TEMPLATE template0 ${facts.locale}`);
    // Settings for the role in this database outrank its general ones, and reach a model command's sessions too.
    const inherited = Object.entries(settings).map(
      ([setting, value]) => `
        SELECT pg_catalog.set_config(${literal(setting)}, ${literal(value)}, true);
        ALTER ROLE SESSION_USER IN DATABASE ${name} SET ${ident(setting)} FROM CURRENT;`,
    );
    await keeper.run(`
      COMMENT ON DATABASE ${name} IS 'A scratch database of Lockstep, which drops it after use.';
      ALTER ROLE SESSION_USER IN DATABASE ${name} SET default_transaction_read_only = off;
      ALTER ROLE SESSION_USER IN DATABASE ${name} SET standard_conforming_strings = on;
      ${inherited.join("")}`);
  } catch (error) {
    throw isDatabaseError(error) ? creationProblem(error, facts.user, describeAddress(address)) : error;
  }
}

function creationProblem(cause: Error, user: string, where: string): UserError {
  const elsewhere = "set scratchUrl in lockstep.json to another server of the same major version.";
  if (codeOf(cause) === "42501") {
    return new UserError(
      "permission",
      `The role ${user} may not create the scratch database for the model on ${where}.`,
      {
        cure: `Run ALTER ROLE ${ident(user)} CREATEDB as a superuser, or ${elsewhere}`,
        sql: `ALTER ROLE ${ident(user)} CREATEDB;`,
        cause,
      },
    );
  }
  if (codeOf(cause) === "25006") {
    return new UserError("permission", `${where} is a standby, where no scratch database can be created.`, {
      cure: `Connect to the primary, or ${elsewhere}`,
      cause,
    });
  }
  return new UserError("permission", `Cannot create a scratch database on ${where}: ${messageOf(cause)}`, {
    cure: `Repair that on the server, or ${elsewhere}`,
    cause,
  });
}

/** A pooler can map every name to one database. */
async function refuseOtherDatabase(session: Session, expected: string): Promise<void> {
  const { name } = await session.row<{ name: string }>("SELECT pg_catalog.current_database() AS name");
  if (name === expected) return;
  throw new UserError("settings", `A connection to the scratch database arrived in ${name}, so nothing was run.`, {
    cure: "Connect to PostgreSQL directly and not through a pooler, or set scratchUrl to a direct address.",
  });
}

async function dropWithLeftovers(keeper: Session, own: string, liveDatabase: string): Promise<void> {
  await tryToDrop(keeper, own);
  const [leftovers] = await Promise.allSettled([keeper.rows<{ name: string }>(LEFTOVERS, [liveDatabase])]);
  for (const { name } of leftovers.status === "fulfilled" ? leftovers.value : []) await tryToDrop(keeper, name);
}

function untilAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal?.removeEventListener("abort", abort));
  });
}
