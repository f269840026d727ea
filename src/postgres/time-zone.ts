// A sync writes values as text in UTC, so that equal values have equal texts. But a cast between a moment and a clock's
// reading depends on the zone, and has to give what it would give in any other session of the database.
import { literal } from "./quote";
import type { Session } from "./session";
import { CANONICAL_TEXT } from "./settings";

export const UTC = "UTC";

/** The zone that the session began with: that of the server, the database, the role or the URL. */
export async function timeZoneOf(session: Session): Promise<string> {
  const query = "SELECT reset_val AS zone FROM pg_catalog.pg_settings WHERE name = 'TimeZone'";
  const { zone } = await session.row<{ zone: string }>(query);
  return /^(Etc\/)?(UTC|GMT)$/.test(zone) ? UTC : zone;
}

/** Runs `work` in a zone, in a transaction with the canonical settings. After a failure, the rollback puts UTC back. */
export async function inTimeZone<T>(session: Session, zone: string, work: () => Promise<T>): Promise<T> {
  if (zone === UTC) return work();
  await session.run(`SET LOCAL TimeZone = ${literal(zone)}`);
  const result = await work();
  await session.run(`SET LOCAL TimeZone = '${CANONICAL_TEXT.TimeZone}'`);
  return result;
}

export const TIME_ZONE_CAST = "pg_temp.lockstep_cast";

/** Makes the function that `castInTimeZone` calls. Drop it before the transaction ends. */
export async function createTimeZoneCast(session: Session): Promise<void> {
  await session.run(`CREATE FUNCTION ${TIME_ZONE_CAST}(anyelement, anycompatible) RETURNS anycompatible LANGUAGE plpgsql STABLE
    SET TimeZone = ${literal(await timeZoneOf(session))} AS 'BEGIN RETURN $1; END'`);
}

/** SQL for one cast in the database's zone, in a statement that also compares texts in UTC. */
export function castInTimeZone(value: string, type: string): string {
  return `${TIME_ZONE_CAST}(${value}, NULL::${type})::${type}`;
}
